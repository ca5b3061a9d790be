"""What the hosts of one job tell each other."""

import json
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils


def from_all(message: Any) -> list[Any]:
    """Every host's message, which JSON must be able to hold. Each host must make the call."""
    if jax.process_count() == 1:
        return [message]
    text = json.dumps(message).encode()
    longest = int(multihost_utils.process_allgather(np.array(len(text))).max())
    padded = np.frombuffer(text.ljust(1 << longest.bit_length()), np.uint8)
    return [json.loads(row.tobytes()) for row in multihost_utils.process_allgather(padded)]
