"""Protocols as text, and the voltage that they command."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxgate.errors import InputError
from jaxgate.protocol import Protocol, Ramp, Step

LEVELS, LENGTHS = st.floats(-1000, 1000), st.floats(0, 1e6)


@given(st.lists(st.builds(Step, LEVELS, LENGTHS) | st.builds(Ramp, LEVELS, LENGTHS), min_size=1))
def test_text_is_read_back_to_the_last_digit(segments):
    protocol = Protocol(-80, segments)
    assert Protocol.parse(protocol.text(), -80) == protocol


def test_a_waveform_as_text_commands_the_same_voltage():
    text = Protocol.sampled(-80, [1, 2, 2, 4], [0, 10, -20, 0]).text()
    assert Protocol.parse(text, -80).voltage([-1, 0, 1.5, 2, 3, 9]).tolist() == [
        -80,
        0,
        5,
        -20,
        -10,
        0,
    ]


def test_a_sample_at_the_time_of_a_step_belongs_to_it():
    protocol = Protocol.parse("Test for 0.1 then 0 mV for 0.2 ms then hold for 1", -80, 40)
    assert protocol.voltage([0, 0.1, 0.3]).tolist() == [40, 0, -80]
    assert protocol.jumps().tolist() == [0, 0.1, 0.3]


@pytest.mark.parametrize(
    "text", ["", "40", "40 for -1", "4000 for 1", "test for 1", "0 for 1 then"]
)
def test_bad_text_is_refused(text):
    with pytest.raises(InputError):
        Protocol.parse(text, -80)
