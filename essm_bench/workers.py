"""Running independent jobs here, in local processes or on Ray."""

import contextlib
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, TypeVar
from unittest import mock

import essm_env
from essm_env.errors import InputError, check_count
from essm_env.files import code_digest

_Key = TypeVar("_Key")
_ATTEMPTS = 3
_UNGUARDED = (
    "essm cannot keep Ray {} on loopback ({}), so it does not start it. Use --jobs, the Ray of "
    "constraints.txt, or the address of a cluster of your own."
)


@dataclass(frozen=True, kw_only=True)
class Workers:
    """Where the work runs. The results are the same anywhere.

    Attributes:
        jobs: The number of local processes.
        ray: A Ray cluster's address, or "local" to start one on this machine.
    """

    jobs: int = 1
    ray: str | None = None

    def __post_init__(self) -> None:
        check_count("jobs", self.jobs)

    def run(
        self, function: Callable[..., Any], jobs: Mapping[_Key, tuple[Any, ...]]
    ) -> Iterator[tuple[_Key, Any]]:
        """Each key with `function(*arguments)`, as they finish. A lost job is run again."""
        if self.ray and jobs:
            yield from _on_ray(self.ray, self.jobs, function, jobs)
        elif self.jobs > 1 and len(jobs) > 1:
            yield from _on_processes(self.jobs, function, jobs)
        else:
            yield from (_keyed(key, function, arguments) for key, arguments in jobs.items())


def _keyed(key: _Key, function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[_Key, Any]:
    return key, function(*arguments)


def _on_processes(
    count: int, function: Callable[..., Any], jobs: Mapping[_Key, tuple[Any, ...]]
) -> Iterator[tuple[_Key, Any]]:
    from joblib import Parallel, delayed
    from joblib.externals.loky.process_executor import TerminatedWorkerError

    waiting, losses = dict(jobs), 0
    while waiting:
        # No memory maps: they are read-only, and kernels would be compiled again for them.
        pool = Parallel(count, return_as="generator_unordered", batch_size=1, max_nbytes=None)
        try:
            for key, result in pool([delayed(_keyed)(k, function, a) for k, a in waiting.items()]):
                del waiting[key]
                losses = 0
                yield key, result
        except TerminatedWorkerError as error:
            losses += 1
            if losses == _ATTEMPTS:
                raise InputError(
                    f"A worker was killed {losses} times running, perhaps for lack of memory. "
                    "Finished work is kept; try fewer --jobs."
                ) from error


def _on_ray(
    address: str, cpus: int, function: Callable[..., Any], jobs: Mapping[_Key, tuple[Any, ...]]
) -> Iterator[tuple[_Key, Any]]:
    with ray_session(address, cpus if cpus > 1 else None) as ray:
        remote = ray.remote(max_retries=_ATTEMPTS)(_checked(essm_env.__version__, code_digest()))
        # Packed, so that a worker with another essm says so before it fails to read the job.
        packed = ray.cloudpickle.dumps
        waiting = [remote.remote(packed((key, function, job))) for key, job in jobs.items()]
        while waiting:
            try:
                done, waiting = ray.wait(waiting)
                other, result = ray.get(done[0])
            except InputError as error:
                raise InputError(str(getattr(error, "cause", error))) from error
            except ray.exceptions.RayError as error:
                if isinstance(error, ray.exceptions.RayTaskError):  # The job's own error.
                    raise
                raise InputError(
                    f"Ray lost its workers ({type(error).__name__}), perhaps for lack of memory. "
                    "Finished work is kept."
                ) from error
            if other:
                raise InputError(
                    f"A Ray worker has {other}, and this is essm {essm_env.__version__} with the "
                    f"code {code_digest()[:8]}. Install the same on every machine."
                )
            yield result


def _checked(version: str, code: str) -> Callable[[bytes], tuple[str | None, Any]]:
    """A job runner that travels whole, and needs nothing of the worker's essm to check it."""

    def run(job: bytes) -> tuple[str | None, Any]:
        import importlib
        import pickle

        try:
            theirs = importlib.import_module("essm_env").__version__
        except ImportError:
            return "no essm", None
        digest = getattr(importlib.import_module("essm_env.files"), "code_digest", str)()
        if (theirs, digest) != (version, code):
            return f"essm {theirs} with the code {digest[:8] or 'unknown'}", None
        key, function, arguments = pickle.loads(job)
        return None, (key, function(*arguments))

    return run


@contextlib.contextmanager
def ray_session(address: str, cpus: int | None = None) -> Iterator[Any]:
    """The `ray` module, connected. "local" starts an instance that talks to loopback only."""
    settings = {"RAY_USAGE_STATS_ENABLED": "0"}
    if address == "local":
        # Without this Ray swaps 127.0.0.1 for the machine's outside address, and listens there.
        settings["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
    with mock.patch.dict(os.environ, settings), tempfile.TemporaryDirectory() as neutral:
        try:
            import ray
        except ImportError as error:
            raise InputError(
                'Ray is not installed. In a clone, run: pip install ".[ray]"'
            ) from error
        if ray.is_initialized():
            yield ray
            return
        quiet = {"logging_level": "ERROR", "log_to_driver": False}
        # Workers import from the folder that Ray starts in, where a user's `agents` hides ours.
        with contextlib.chdir(neutral):
            try:
                if address == "local":
                    _start_local(ray, cpus, quiet)
                else:
                    ray.init(address, **quiet)
            except (ConnectionError, ValueError) as error:
                raise InputError(f"Cannot reach Ray at {address!r}: {error}") from error
        try:
            yield ray
        finally:
            ray.shutdown()


def _start_local(ray: Any, cpus: int | None, quiet: dict[str, Any]) -> None:
    # Ray read the environment when it was first imported, which may have been before we set it.
    # And even with the dashboard and usage statistics off, its API server asks cloud providers'
    # metadata addresses where it is. Nothing here needs that server, so it is not started.
    with contextlib.ExitStack() as patches:
        try:
            patches.enter_context(
                mock.patch("ray._private.ray_constants.ENABLE_RAY_CLUSTER", False)
            )
            patches.enter_context(mock.patch("ray._private.node.Node.start_api_server"))
        except (AttributeError, ImportError) as error:
            raise InputError(_UNGUARDED.format(ray.__version__, error)) from error
        try:
            ray.init(
                "local",
                num_cpus=cpus,
                include_dashboard=False,
                _node_ip_address="127.0.0.1",
                **quiet,
            )
        except (TypeError, RuntimeError) as error:
            raise InputError(f"Ray {ray.__version__} did not start on loopback: {error}") from error
