"""The log survives races and kills, and shows every edit."""

import errno
import os
import shutil
import signal
from contextlib import contextmanager
from pathlib import Path

import pytest
from filelock import FileLock

import basketppmx as bp
from basketppmx._live import interim
from basketppmx._live.log import Log
from live_trial import SO_FAR, design, enroll, entries, forge, new
from processes import context, die_at, exit_code, needs_fork, start


def ask(log, names, *, barrier=None, fatal=None, answers=None):
    if fatal:
        die_at(*fatal)
    if barrier:
        barrier.wait()
    for name in names:
        arm = enroll(log, new(name), seed=None)["arm"][0]
        if answers:
            answers.put((name, arm))


@needs_fork
def test_processes_at_once_neither_lose_nor_double_an_allocation(tmp_path):
    log, answers, barrier = tmp_path / "log", context().SimpleQueue(), context().Barrier(3)
    (tmp_path / "link").symlink_to(log)
    asked = [(log, "abcdefgh"), (log, "hgfeijkl"), (tmp_path / "link", "abijmnop")]
    jobs = [start(ask, *one, barrier=barrier, answers=answers) for one in asked]
    assert not any(map(exit_code, jobs))
    logged = entries(log, "allocation")
    assert [entry["number"] for entry in logged] == list(range(1, 17))
    assert {answers.get() for _ in range(24)} == {(one["patient"], one["arm"]) for one in logged}
    assert bp.verify_log(log, design())


@needs_fork
@pytest.mark.parametrize("fatal", [*(("fsync", k) for k in range(1, 5)), ("replace", 1)])
def test_a_kill_at_each_step(fatal, tmp_path):
    expected = enroll(tmp_path / "calm", new(*"abc"))["arm"]
    enroll(log := tmp_path / "log", new("a"))
    assert exit_code(start(ask, log, "b", fatal=fatal)) == -signal.SIGKILL
    assert enroll(log, new(*"abc"))["arm"].equals(expected)
    assert len(entries(log, "allocation")) == 3
    assert bp.verify_log(log, design())


@pytest.mark.filterwarnings("ignore:An unfinished last line")
@pytest.mark.parametrize("earlier", ["", "a"])
def test_a_write_that_stopped_at_any_byte(earlier, tmp_path):
    log, head = tmp_path / "log", tmp_path / "log.files" / "head"
    before, noted = b"", b""
    if earlier:
        enroll(log, new(earlier))
        before, noted = log.read_bytes(), head.read_bytes()
    expected, whole = enroll(log, new(*"abc"))["arm"], log.read_bytes()
    ends = [
        k + step for k in range(len(before), len(whole)) if whole[k] == 10 for step in (0, 1, 5)
    ]
    for end in [*range(len(before), len(whole), 333), *ends]:
        padding = b"\0" if end % 2 == 1 and end not in ends else b""
        log.write_bytes(whole[:end] + padding)
        head.write_bytes(noted)
        assert enroll(log, new(*"abc"))["arm"].equals(expected)
        assert [entry["patient"] for entry in entries(log, "allocation")] == [*"abc"]


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """Return a folder with a short log and its data.

    The log's lines are the start, the data, two allocations in the run-in, a fit, and two more
    allocations.
    """
    folder = tmp_path_factory.mktemp("live")
    SO_FAR.to_csv(folder / "data.csv", index=False)
    enroll(folder / "log", new(*"abcd"), folder / "data.csv")
    return folder


def skip_refits(folder, monkeypatch):
    stored = bp.read_posterior(next(folder.glob("*.files/cohort*")))
    monkeypatch.setattr(interim, "fit_interim", lambda *_: stored)


@pytest.fixture
def log(original, tmp_path, monkeypatch):
    """Return a copy of the original log. To save time, a refit returns the stored fit."""
    skip_refits(original, monkeypatch)
    return shutil.copytree(original, tmp_path / "copy") / "log"


@pytest.mark.parametrize("end", [b"\r\n", b"\r"])
def test_a_sound_log_passes_with_or_without_its_data_and_with_other_line_ends(log, end):
    assert bp.verify_log(log, design(), log.with_name("data.csv")).notes == []
    log.write_bytes(b"\xef\xbb\xbf" + log.read_bytes().replace(b"\n", end).rstrip())
    enroll(log, new("e"))
    audit = bp.verify_log(log, design())
    assert audit
    assert "data of cohort 1 were not given" in audit.notes[0]
    assert audit.allocations["line"].tolist() == [3, 4, 6, 7, 8]


@pytest.mark.parametrize(
    ("edit", "fault"),
    [
        (lambda lines: [*lines[:2], lines[2].replace('"a"', '"z"'), *lines[3:]], "Line 3 has been"),
        (lambda lines: [*lines[:6], '{"arm": 1, ' + lines[6][1:]], "Line 7 has been edited"),
        (lambda lines: [lines[0][:-9], *lines[1:]], "Line 1 has been edited"),
        (lambda lines: lines[:2] + lines[3:], "Line 3 does not follow"),
        (lambda lines: [*lines, lines[-1]], "Line 8 does not follow"),
        (lambda lines: [*lines[:5], lines[6], lines[5]], "Line 6 does not follow"),
        (lambda lines: lines[:-1], "The last line that was written"),
        (lambda lines: [], "The last line that was written"),
    ],
)
def test_an_edit_is_reported_and_stops_allocation(log, edit, fault):
    log.write_text(text := "".join(f"{line}\n" for line in edit(log.read_text().splitlines())))
    assert bp.verify_log(log, design()).faults[0].startswith(fault)
    with pytest.raises(bp.InputError, match=fault):
        enroll(log, new("e"))
    assert log.read_text() == text


@pytest.mark.parametrize(
    ("line", "changes", "fault"),
    [
        (3, {"arm": "placebo"}, "Line 3: arm is 'placebo'"),
        (3, {"random_number": 0.25}, "Line 3: random_number is 0.25"),
        (4, {"patient": "A"}, "Line 4: 'A' had an arm already"),
        (6, {"probability": 0.5}, "Line 6: probability is 0.5 in the log, and 0.8"),
        (6, {"tumor": "Breast"}, "Line 6: superiority is"),
        (7, {"number": 99}, "Line 7: this is patient 99, after 61"),
        (7, {"mutations": 3}, "Line 7 cannot be recomputed"),
        (5, {"closes": [["BRAF", "Lung"]]}, "Line 5: closes is"),
        (2, {"earlier": []}, "Line 2: earlier is"),
        (1, {"seed": 2}, "Line 3: random_number"),
    ],
)
def test_a_forgery_is_found_by_recomputing(log, line, changes, fault):
    forge(log, line, **changes)
    assert bp.verify_log(log, design(), log.with_name("data.csv")).faults[0].startswith(fault)


def test_lines_that_were_run_together_are_not_taken_for_an_unfinished_one(log):
    shutil.rmtree(log.with_name("log.files"))
    log.write_bytes(log.read_bytes().replace(b"\n", b" "))
    with pytest.raises(bp.InputError, match="Line 1 has been edited"):
        enroll(log, new("e"))


def test_a_forged_fit_is_found_by_running_it_again(original, tmp_path):
    log = shutil.copytree(original, tmp_path / "copy") / "log"
    trial = bp.read_posterior(next(original.glob("log.files/cohort*"))).trial
    forge(log, 5, **interim.store_fit(Log(log), 1, bp.fit(trial, seed=5, horizon=8)))
    assert (
        "Line 5: running the fit again gives other draws" in bp.verify_log(log, design()).faults[0]
    )


def test_changed_inputs(log):
    data = log.with_name("data.csv")
    assert "p0 is 0.2 there and 0.3 here" in bp.verify_log(log, design(p0=0.3)).faults[0]
    next(log.parent.glob("log.files/cohort*")).unlink()
    assert len(bp.verify_log(log, design(), data).faults) == 1
    with pytest.raises(bp.InputError, match=r"is missing or has changed.*--refit"):
        enroll(log, new("e"))
    data.write_text(data.read_text().replace(",1\n", ",0\n", 1))
    assert "or has changed since" in bp.verify_log(log, design(), data).faults[-1]
    forge(log, 1, format=2)
    with pytest.raises(bp.InputError, match=r"format 2.*Upgrade"):
        enroll(log, new("e"))


def test_a_log_in_format_1_passes_and_goes_on(tmp_path, monkeypatch):
    """The stored log must never be rewritten. To keep it small, its fit is a short one."""
    folder = shutil.copytree(Path(__file__).parent / "format1", tmp_path / "copy")
    skip_refits(folder, monkeypatch)
    assert bp.verify_log(folder / "trial.log", design(), folder / "data.csv").faults == []
    result = enroll(folder / "trial.log", new("c", "d"))
    assert result["status"].tolist() == ["repeated", "allocated"]
    assert result["superiority"][1] == pytest.approx(result["superiority"][0])


def test_data_that_an_earlier_version_read_otherwise_do_not_fail_its_log(tmp_path, monkeypatch):
    """The earlier version read a marker of a missing value, such as "not reported", as a label."""
    data, log = SO_FAR.assign(x=["a", "b", "not reported"] * 19 + ["a"]), tmp_path / "log"
    with monkeypatch.context() as earlier:
        earlier.setattr("basketppmx._data.tables.dialect._MARKERS", set())
        earlier.setattr("basketppmx._live.log.version", lambda _: "0.2.0")
        enroll(log, new(*"ab", x="a"), data, covariates=["x"])
        with pytest.warns(bp.DataWarning, match="The fit lacks 2"):
            enroll(log, new("c", x="not reported"), data, covariates=["x"])
    audit = bp.verify_log(log, design(), data)
    assert audit.faults == []
    assert "reads other patients or values" in audit.notes[0]
    monkeypatch.setattr("basketppmx._live.verifier.version", lambda _: "0.2.0")
    assert "not of these data" in bp.verify_log(log, design(), data).faults[0]


@contextmanager
def disk_with_room_for(size):
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))  # Python ignores its signal.
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def ask_on_a_full_disk(log, names, room):
    with disk_with_room_for(room), pytest.raises(bp.InputError, match="Nobody is allocated"):
        enroll(log, new(*names))


@needs_fork
@pytest.mark.parametrize("earlier", ["", "a"])
def test_a_disk_that_fills_up_in_mid_write_allocates_nobody(earlier, tmp_path):
    log, names = tmp_path / "log", "bcdefghijk"
    expected = enroll(tmp_path / "calm", new(*earlier, *names))["arm"]
    before = b""
    if earlier:
        enroll(log, new(earlier))
        before = log.read_bytes()
    room = (tmp_path / "calm").stat().st_size * 2 // 3
    assert exit_code(start(ask_on_a_full_disk, log, names, room)) == 0
    assert log.read_bytes() == before
    assert enroll(log, new(*earlier, *names))["arm"].equals(expected)
    assert bp.verify_log(log, design())


def failing(code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    return fail


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_an_error_after_the_lines_are_written_allocates_nobody(step, tmp_path, monkeypatch):
    enroll(log := tmp_path / "log", new("a"))
    before = log.read_bytes()
    with monkeypatch.context() as patch:
        patch.setattr(os, step, failing(errno.ENOSPC))
        with pytest.raises(bp.InputError, match=r"No space left.*Nobody is allocated"):
            enroll(log, new(*"bc"))
    assert log.read_bytes() == before
    assert bp.verify_log(log, design())


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("basketppmx._live.lock._LONGEST_WAIT", 0.2)
    monkeypatch.setattr("basketppmx._output.progress._UNNOTICED_WAIT", 0)


@pytest.mark.usefixtures("impatient")
def test_a_wait_for_the_lock_is_told_of_and_ends(tmp_path, capsys):
    enroll(log := tmp_path / "log", new("a"))
    with FileLock(tmp_path / "log.files" / "lock"):
        with pytest.raises(bp.InputError, match=r"Nobody is allocated.*when it has finished"):
            enroll(log, new("b"))
        assert "for another allocation, which holds" in capsys.readouterr().err
    assert enroll(log, new("b"))["number"][0] == 2


@needs_fork
@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_disk_without_locks(code, tmp_path, monkeypatch):
    enroll(log := tmp_path / "log", new("a"))
    monkeypatch.setattr("fcntl.flock", failing(code))
    assert enroll(log, new("b"))["number"][0] == 2
    (marker := tmp_path / "log.files" / "busy").write_text("4242\nanother-node\n")
    with pytest.raises(bp.InputError, match=r"holds .*busy. This disk has no locks.*remove it"):
        enroll(log, new("c"))
    marker.unlink()
    assert enroll(log, new("c"))["number"][0] == 3


def ask_without_locks(*arguments, **options):
    import fcntl

    fcntl.flock = failing(errno.ENOSYS)
    ask(*arguments, **options)


@needs_fork
def test_a_marker_keeps_processes_apart_and_does_not_outlast_one_killed_here(tmp_path):
    log, barrier = tmp_path / "log", context().Barrier(2)
    assert exit_code(start(ask_without_locks, log, "a", fatal=("replace", 1))) == -signal.SIGKILL
    assert (tmp_path / "log.files" / "busy").exists()
    jobs = [start(ask_without_locks, log, names, barrier=barrier) for names in ("abcde", "edfgh")]
    assert not any(map(exit_code, jobs))
    assert [entry["number"] for entry in entries(log, "allocation")] == list(range(1, 9))
    assert bp.verify_log(log, design())
