"""The flags with which several hosts share the cells of one command."""

import re

from jaxgate.cli.groups import option, together
from jaxgate.errors import ComputationError, InputError

host_options = together(
    option(
        "Many cells",
        "--coordinator",
        metavar="NAME:PORT",
        envvar="JAX_COORDINATOR_ADDRESS",
        help="Share the cells among hosts that all run this command: the first host's address.",
    ),
    option(
        "Many cells",
        "--hosts",
        type=int,
        metavar="N",
        envvar="JAX_NUM_PROCESSES",
        help="How many they are. Under Slurm or Open MPI, leave this and --host out.",
    ),
    option(
        "Many cells",
        "--host",
        type=int,
        metavar="I",
        envvar="JAX_PROCESS_ID",
        help="Which of them this one is, from 0.",
    ),
)


def join(coordinator: str | None, hosts: int | None, host: int | None) -> bool:
    """Wait for the other hosts, if there are any. Returns whether this is the first."""
    if coordinator is None and hosts is None and host is None:
        return True
    if not (port := re.fullmatch(r".+:(\d{1,5})", coordinator or "")) or int(port[1]) >= 2**16:
        raise InputError("the hosts need the first one's address: give --coordinator NAME:PORT.")
    is_stated = hosts is not None or host is not None
    if is_stated and not (hosts and host in range(hosts)):
        raise InputError("give both --hosts N and --host I, with I from 0 to N - 1.")
    import jax

    # Processes on one machine have no reason to listen to any other.
    is_local = port[0].startswith(("127.", "localhost:", "[::1]"))
    try:
        jax.distributed.initialize(
            coordinator,
            hosts,
            host,
            cluster_detection_method="deactivate" if is_stated else None,
            coordinator_bind_address=coordinator if is_local else None,
        )
    except ValueError as error:
        raise InputError("no cluster was found: add --hosts N and --host I.") from error
    except RuntimeError as error:
        raise ComputationError(
            f"the hosts did not meet at {coordinator}: check that all were started, and the port."
        ) from error
    return jax.process_index() == 0
