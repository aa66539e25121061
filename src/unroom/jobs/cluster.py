"""Jobs on a Dask cluster whose workers share a file system. unroom only connects; it listens on nothing."""

import logging
from collections.abc import Generator, Mapping
from typing import Any

from unroom.errors import InputError, import_extra
from unroom.jobs.attempt import Outcome, attempt
from unroom.jobs.separate import Job
from unroom.jobs.threads import limit_library_threads

CONNECT_SECONDS = 10


def connect(address: str) -> Any:
    """A client of the scheduler at `address`, to use in a `with` block."""
    distributed = import_extra("distributed", extra="distributed", needed_for="--scheduler")
    for name in ("distributed", "distributed.client"):  # their tracebacks only repeat the outcomes
        logging.getLogger(name).setLevel(logging.CRITICAL)
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError("--scheduler is empty. Give an address, as in tcp://127.0.0.1:8786.")
    try:
        return distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`, "
            "and give the address that it prints, as in tcp://127.0.0.1:8786."
        ) from None


def run_on_cluster(jobs: Mapping[int, Job], client: Any) -> Generator[tuple[int, Outcome], None, None]:
    """Yield each job's key and outcome as it ends. The scheduler reruns the jobs of a worker that dies."""
    from distributed import as_completed

    futures = client.map(_on_one_core, list(jobs.values()), pure=False)
    keys = dict(zip(futures, jobs, strict=True))
    for future in as_completed(futures, loop=client.loop):
        try:
            outcome = future.result()
        except Exception as error:  # workers kept dying, lack unroom, or the scheduler is gone
            outcome = Outcome("failed", f"The cluster could not run it. {type(error).__name__}: {error}")
        future.release()
        yield keys[future], outcome


def _on_one_core(job: Job) -> Outcome:
    """A worker runs as many jobs at once as it has threads, so each job gets one."""
    from threadpoolctl import threadpool_limits

    limit_library_threads()  # for libraries that load later
    threadpool_limits(1)
    return attempt(job, workers=1)
