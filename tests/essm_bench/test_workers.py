import os
import signal

import pytest
from helpers import dies_once

from essm_bench import compare
from essm_bench.scoring import cells
from essm_bench.workers import Workers
from essm_env import InputError

POLICIES = ["random", "credit", "mpc", "learned", "oracle"]


@pytest.mark.slow
def test_processes_give_the_serial_results(fresh):
    serial = compare(POLICIES, seeds=2, episode_days=2)
    fresh()
    assert compare(POLICIES, seeds=2, episode_days=2, jobs=2) == serial


@pytest.mark.slow
def test_a_lost_process_loses_no_result(tmp_path):
    done = dict(Workers(jobs=2).run(dies_once(), {1: (None,), 2: (tmp_path / "died",), 3: (None,)}))
    assert (tmp_path / "died").exists()
    assert done.keys() == {1, 2, 3}
    assert os.getpid() not in done.values()


@pytest.mark.slow
def test_a_job_that_always_dies_ends_with_an_error():
    with pytest.raises(InputError, match="killed 3 times"):
        dict(Workers(jobs=2).run(lambda: os.kill(os.getpid(), signal.SIGKILL), {1: (), 2: ()}))


def test_an_interrupted_sweep_resumes(fresh, essm, monkeypatch):
    play, played = cells.play_cell, []

    def interrupted(cell):
        played.append((cell.who.target, cell.options["capacity_kwh"], cell.seeds))
        if len(played) == 7:
            raise KeyboardInterrupt
        return play(cell)

    monkeypatch.setattr(cells, "play_cell", interrupted)
    sweep = ("sweep", "--values", "0,10,20,30", "--episode-days", 2)
    assert essm(*sweep)[0] == 130
    resumed = essm(*sweep)
    assert [size for name, size, _ in played if name == "credit"] == [0, 10, 20, 30]
    assert [cell for cell in played if played.count(cell) > 1] == [played[6]] * 2
    fresh()
    assert essm(*sweep) == resumed
