"""A made-up family of steps, and WinWCP, HEKA and NWB files of it, packed field by field."""

import struct

import h5py
import numpy as np

TESTS = [-20, 10, 40]
CLOCK = np.arange(512) / 10  # ms; the step from -80 mV lasts from 5 to 35 ms
_STEPPED = (CLOCK >= 5) & (CLOCK < 35)
VOLTS = np.array([np.where(_STEPPED, test, -80.0) for test in TESTS])
CURRENTS = np.round(8 * (VOLTS + 80) * (1 - np.exp(-np.maximum(CLOCK - 5, 0) / 6)) ** 2)  # pA


def check_steps(traces):
    assert [(sweep.hold_mV, sweep.test_mV) for sweep in traces.sweeps] == [(-80, v) for v in TESTS]
    for sweep, current in zip(traces.sweeps, CURRENTS, strict=True):
        np.testing.assert_allclose(sweep.time_ms, np.arange(300) / 10, atol=1e-9)
        np.testing.assert_allclose(sweep.values, current[50:350], rtol=1e-6, atol=1e-9)


def check_whole(traces):
    for sweep, current, volts in zip(traces.sweeps, CURRENTS, VOLTS, strict=True):
        count = sweep.values.size
        assert count >= 462
        np.testing.assert_allclose(sweep.values, current[-count:], rtol=1e-6, atol=1e-9)
        np.testing.assert_array_equal(sweep.command.voltage(sweep.time_ms), volts[-count:])


def winwcp(interval_s=1e-4, mark=".", unit="pA", marks=(b"ACCEPTEDTEST",) * 3, **changed):
    header = {"VER": 9, "NBH": 1024, "ADCMAX": 32767, "NC": 2, "NBA": 2, "NBD": 4, "NR": 3}
    header |= {"DT": f"{interval_s:.4g}", "ID": "Zelle für Kv"}
    for n, signal in enumerate([("Im", unit, 2 / 32767), ("Vm", "mV", 100 / 32767)]):
        header |= dict(zip((f"YN{n}", f"YU{n}", f"YG{n}"), signal, strict=True))
        header |= {f"YO{n}": n, f"YZ{n}": 0, f"YR{n}": -1}
    text = "".join(f"{key}={value}\r\n" for key, value in (header | changed).items())
    data = text.replace(".", mark).encode("latin-1").ljust(1024, b"\0")
    for n, (status, current, volts) in enumerate(zip(marks, CURRENTS, VOLTS, strict=True)):
        data += struct.pack("<12s5f16s", status, 1, 4 * n, interval_s, 2, 10, b"\xb5M").ljust(
            1024, b"\0"
        )
        data += np.column_stack([current, 10 * volts]).astype("<i2").tobytes()
    return data


def segment(mV, ms, step_mV=0, shape=0, stored=1, order=0, factor=1):
    """`mV` is None for the holding potential."""
    level = (mV or 0) / 1e3, mV is None, factor, step_mV / 1e3
    return [(4, "4bdidd", shape, stored, order, 0, *level), (36, "didd", ms / 1e3, 0, 1, 0)]


STEPS = (segment(None, 5), segment(-20, 30, 30), segment(-80, 16.2))


def _tree(order, sizes, root):
    def packed(fields, children, depth):
        record = bytearray(sizes[depth])
        for offset, form, *values in fields:
            struct.pack_into(order + form, record, offset, *values)
        below = b"".join(packed(*child, depth + 1) for child in children)
        return record + struct.pack(order + "i", len(children)) + below

    head = struct.pack(f"{order}{len(sizes) + 2}i", 0x54726565, len(sizes), *sizes)
    return head + packed([], root, 0)


def heka(*series, order="<"):
    """Each series is a dictionary of the arguments of `_series`."""
    data, stimuli, recorded = bytearray(256), [], []
    for each in series:
        recorded.append(_series(data, stimuli, order, **each))
    struct.pack_into(order + "8s32sdi?", data, 0, b"DAT2", b"v2x90.2", 0, 3, order == "<")
    trees = {
        b".pul": _tree(order, (640, 144, 1408, 288, 512), [([(4, "32s", b"E-1")], recorded)]),
        b".pgf": _tree(order, (584, 280, 400, 80), stimuli),
    }
    for place, (name, tree) in enumerate(trees.items(), 1):
        struct.pack_into(order + "ii8s", data, 64 + 16 * place, len(data), len(tree), name)
        data += tree
    return bytes(data)


def _series(
    data, stimuli, order, label="IV", segments=STEPS, flags=1, kept=(0, 1, 2), monitor=False,
    samples=slice(None), mode=3, block=0, start=(0, 0.0), trace=(), celsius=20.0,
):  # fmt: skip
    channel = [(25, "b", 1), (40, "8sd", b"V", -0.08), (76, "H", flags)]
    stimulus = [(100, "id", *start), (112, "d", 1e-4), (144, "i", 3)]
    stimuli.append((stimulus, [(channel, [(each, []) for each in segments])]))
    sweeps = []
    for n in kept:
        signals = [(b"Imon", b"A", CURRENTS, 1e-12), (b"Vmon", b"V", 10 * VOLTS, 1e-4)]
        traces = []
        for name, unit, counts, scale in signals[: 1 + monitor]:
            stored = counts[n, samples].astype(order + "i2").tobytes()
            fields = [(4, "32s", name), (40, "ii", len(data), len(stored) // 2), (68, "b", mode)]
            fields += [(72, "d", scale), (96, "8sd", unit, 1e-4), (120, "8s", b"s")]
            traces.append(([*fields, *trace, (292, "ii", block, 2 * block)], []))
            size = block or len(stored)
            data += b"".join(
                stored[i : i + size] + bytes(block) for i in range(0, len(stored), size)
            )
        sweeps.append(
            ([(40, "iid", len(stimuli), n + 1, 5e9 + 2.5 * n), (96, "d", celsius)], traces)
        )
    return [(4, "32s", label.encode())], sweeps


ACTIVATION = "-80:0:-80:6;-20:30:40:30;-80:0:-80:16.2;"


def channelpedia(path, command=ACTIVATION, repetitions=1, data=CURRENTS.T / 1e3, name="Activation"):
    with h5py.File(path, "a") as file:
        for n in range(1, repetitions + 1):
            group = file.create_group(f"acquisition/timeseries/{name}/repetitions/repetition{n}")
            group["x_interval"] = np.full((3, 1), 1e-4, "f4")
            group["x_start"] = np.full((3, 1), 1e-3, "f4")
            if callable(data):
                data(group)
            else:
                group["data"] = data
        file[f"stimulus/presentation/{name}/command"] = np.array([command.encode()])
        file[f"stimulus/presentation/{name}/type"] = np.array([b"Pulse"])
    return path


def nwb(path, volts=VOLTS, comments="", fields=(), lag_ms=0.0, numbered=True):
    """The least of NWB 2, with a sweep every 7 s."""
    kinds = (
        ("acquisition", "VoltageClampSeries", CURRENTS / 1e12, "amperes", 0.0),
        ("stimulus/presentation", "VoltageClampStimulusSeries", volts / 1e3, "volts", lag_ms),
    )
    with h5py.File(path, "w") as file:
        file.attrs["nwb_version"] = "2.2.4"
        for folder, kind, rows, unit, lag in kinds:
            for n, row in enumerate(rows):
                series = file.create_group(f"{folder}/data_{n}")
                series.attrs.update(neurodata_type=kind, comments=comments)
                series.attrs.update({"sweep_number": n} if numbered else {})
                series.update(dict(fields), data=row, starting_time=7 * n + lag / 1e3)
                series["data"].attrs["unit"], series["starting_time"].attrs["rate"] = unit, 1e4
    return path
