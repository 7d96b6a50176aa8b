"""Test looks, blocks, caps and the priority list in a live trial."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import basketppmx as bp
from live_trial import ALL, GENES, READING, design, enroll, entries, forge, new

pytestmark = pytest.mark.filterwarnings(
    "ignore:(Closed for|No arm is given|The trial has|The seed 1)"
)

EQUAL = {"adaptive": False, "max_size": 200}
LOOKS = EQUAL | {
    "efficacy": "pocock",
    "looks": [0.3, 0.6],
    "groups": [(one, None) for one in GENES],
}
TIMED = LOOKS | {"accrual_rate": 10, "follow_up": 20}
FLAGS = {"mutation": None, "mutations": GENES}
ONLY_BRAF = ALL.assign(pfs=ALL["pfs"].where(ALL["gene"] == "BRAF", ALL["pfs"].to_numpy()[::-1]))


def look(log, patients, plan, **options):
    return bp.take_look(plan, patients, log, **READING | options)


def pococks_spending(share):
    return pytest.approx(0.05 * np.log(1 + (np.e - 1) * share))


def test_blocks_go_on_across_calls_and_within_pairs(tmp_path):
    plan, log = design(**EQUAL, blocks=4), tmp_path / "log"
    found = pd.concat([enroll(log, ALL[k : k + 7], None, plan) for k in range(0, 70, 7)])
    assert (found["probability"] == 0.5).all()
    for _, arms in found.groupby([ALL["gene"], ALL["site"]])["arm"]:
        assert not np.cumsum(2 * (arms == "targeted") - 1)[3::4].any()
    assert bp.verify_log(log, plan)
    forge(log, 5, block_chance=0.25)
    assert "block_chance is 0.25" in bp.verify_log(log, plan).faults[0]


def test_a_cap_counts_those_from_outside_the_log_too(tmp_path):
    earlier = (ALL["gene"] + ALL["site"] == "BRAFLung")[:30].sum()
    plan, log = design(**EQUAL, cap={"BRAF": {"Lung": int(earlier) + 2}}), tmp_path / "log"
    with pytest.warns(bp.DataWarning, match="'c': their pair has reached its cap"):
        found = enroll(log, new(*"abcd", site=["Lung"] * 3 + ["Breast"]), ALL[:30], plan)
    assert found["status"].tolist() == ["allocated", "allocated", "capped", "allocated"]
    assert enroll(log, new("e"), None, plan)["status"].item() == "capped"
    assert bp.verify_log(log, plan, ALL[:30])


def test_by_priority_only_the_first_pair_counts(tmp_path):
    plan, log = design(**EQUAL, priority=["PIK3CA"], cap={"PIK3CA": {"Lung": 1}}), tmp_path / "log"
    arrivals = new(*"abc", BRAF=1, PIK3CA=[1, 1, 0])
    found = enroll(log, arrivals, None, plan, **FLAGS)
    assert found["status"].tolist() == ["allocated", "capped", "allocated"]
    with pytest.raises(bp.InputError, match="priority cannot be so amended, since 'a'"):
        enroll(log, arrivals, None, design(**EQUAL, priority=["BRAF"]), amend=True, **FLAGS)
    with pytest.raises(bp.InputError, match=r"priority is \['BRAF'\], and the design's"):
        enroll(log, arrivals, None, plan, priority=["BRAF"], **FLAGS)


@pytest.fixture
def looked(tmp_path):
    """Return a log whose first look came late, and stopped BRAF."""
    look(log := tmp_path / "log", ONLY_BRAF[:110], design(**LOOKS))
    return log


def test_a_look_is_taken_once_and_spends_by_how_far_the_trial_has_come(looked):
    table = look(looked, ONLY_BRAF[:119], design(**LOOKS))
    assert table[["look", "progress", "confirmed"]].to_numpy().tolist() == [
        [1, 110, 1],
        [1, 110, 0],
    ]
    assert table["spent"][0] == pococks_spending(110 / 200)
    assert table["boundary"].tolist() == pytest.approx(table["spent"] * [0.5, 1])
    found = enroll(looked, new("a", "b", gene=GENES), None, design(**LOOKS))
    assert found["status"].tolist() == ["closed", "allocated"]
    with pytest.raises(bp.InputError, match=r"After 120 patients, a look .* may be due"):
        enroll(looked, new("c", gene="PIK3CA"), None, design(**LOOKS))


@pytest.mark.parametrize(
    "change",
    [
        {"error_rate": 0.1},
        {"efficacy": "obrien-fleming"},
        {"groups": None},
        {"tumors": ["Breast", "Lung", "Colon"]},
    ],
)
def test_what_a_look_has_spent_cannot_be_amended(looked, change):
    with pytest.raises(
        bp.InputError, match=f"{next(iter(change))} cannot be amended, since look 1"
    ):
        enroll(looked, new("a"), None, design(**LOOKS | change), amend=True)


def test_a_larger_trial_never_takes_back_error(looked):
    larger = design(**LOOKS | {"max_size": 1000, "looks": [130]})
    assert look(looked, ONLY_BRAF[:130], larger, amend=True)["spent"].nunique() == 1
    assert bp.verify_log(looked, larger)


def test_the_final_analysis_spends_what_is_left_and_keeps_the_looks_claim(looked, tmp_path):
    final = ONLY_BRAF[:110].assign(pfs=np.random.default_rng(1).exponential(size=110))
    with pytest.warns(
        bp.DataWarning, match="With 110 patients and 92 events or outcomes, the trial has not"
    ):
        trial = bp.read_live_trial(final, looked, **READING)
    assert "Closed for efficacy at look 1: (BRAF, Breast), (BRAF, Lung)." in repr(trial)
    found = bp.confirm(trial, 0.05, groups=design(**LOOKS).groups)
    assert (found.confirmed, found.groups["look"].tolist()) == ([("BRAF", None)], [1, 0])
    assert found.groups["p_value"][0] > 0.05
    assert "benefit, at look 1" in repr(found)
    with pytest.warns(bp.ConvergenceWarning):
        bp.fit(trial, seed=1, warmup=5, draws=8).save(tmp_path / "fit")
    assert bp.confirm(bp.read_posterior(tmp_path / "fit").trial).to_dict() == found.to_dict()
    for other in ({"error_rate": 0.1}, {"groups": [(None, None)]}):
        with pytest.raises(bp.InputError, match="No other can hold the error after looks"):
            bp.confirm(trial, **other)


def test_with_one_group_the_final_boundary_is_the_published_one(tmp_path):
    keys = {"efficacy": "pocock", "looks": [100], "error_rate": 0.025, "utility": {"beta": 0.2}}
    plan = bp.Design(
        mutations=["A"],
        tumors=["x"],
        sizes={"A": {"x": 200}},
        endpoint="measure",
        reference=0,
        **keys,
    )
    noise = np.tile(np.linspace(-1, 1, 100), 2)
    table, log = pd.DataFrame({"patient": np.arange(200), "y": noise}), tmp_path / "log"
    bp.take_look(plan, table[:100], log, measure="y")
    bp.enroll(plan, None, table[100:], log, measure="y")
    for t, verdict in (
        (2.2, False),
        (2.235, True),
    ):  # Student's quantile for a z of 2.201 is 2.217.
        final = table.assign(y=noise + t * noise.std(ddof=1) / 200**0.5)
        assert bool(bp.confirm(bp.read_live_trial(final, log, measure="y")).confirmed) == verdict


def test_looks_by_events_and_the_last_event(tmp_path):
    plan, log = (
        design(**TIMED | {"looks": [40]}, looks_by="events", max_events=80),
        tmp_path / "log",
    )
    events = ONLY_BRAF["progressed"].cumsum()
    assert look(log, ONLY_BRAF[events < 40], plan).empty
    assert set(look(log, ONLY_BRAF[events <= 43], plan)["progress"]) == {43}
    with pytest.warns(bp.DataWarning, match="has 80 events, and so has ended"):
        found = enroll(log, new("a", gene="PIK3CA"), ONLY_BRAF[events <= 80], plan)
    assert (
        found["status"].item()
        == enroll(log, new("b", gene="PIK3CA"), None, plan)["status"].item()
        == "full"
    )
    assert bp.verify_log(log, plan, [ONLY_BRAF[events <= k] for k in (43, 80)])


def test_looks_by_time(tmp_path):
    plan, log = design(**TIMED | {"looks": [10, 20, 30]}, looks_by="time"), tmp_path / "log"
    with pytest.raises(bp.InputError, match=r"Give elapsed \(--elapsed\)"):
        enroll(log, new("a"), None, plan)
    assert look(log, ALL[:60], plan, elapsed=9.9).empty
    table = look(log, ALL[:60], plan, elapsed=22)
    assert (table["look"][0], table["spent"][0]) == (2, pococks_spending(22 / 40))
    with pytest.warns(
        bp.DataWarning, match="past the planned end of 40, so the looks that are left"
    ):
        assert look(log, ALL[:60], plan, elapsed=40).equals(table)
    with pytest.raises(bp.InputError, match="The last look was at 22"):
        look(log, ALL[:60], plan, elapsed=21)
    with pytest.raises(bp.InputError, match="elapsed is given, and the design's looks_by"):
        look(tmp_path / "other", ALL[:60], design(**LOOKS), elapsed=3)


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"p_values": [1e-9, 0.5]}, "the p-values are not those of these data"),
        ({"closes": []}, "closes is []"),
        ({"spent": 0.05}, "spent is 0.05"),
        ({"progress": 111}, "progress is 111"),
        ({"progress": 20}, "no look was due"),
    ],
)
def test_a_forged_look_is_found(looked, change, fault):
    assert "its p-values were not" in bp.verify_log(looked, design(**LOOKS)).notes[0]
    forge(looked, 3, **change)
    assert fault in " ".join(bp.verify_log(looked, design(**LOOKS), ONLY_BRAF[:110]).faults)


def test_a_looks_claim_is_of_its_own_outcome_alone(looked):
    other, reading = ONLY_BRAF[:110].assign(os=1 / ONLY_BRAF["pfs"]), READING | {"time": "os"}
    with pytest.warns(bp.DataWarning, match="not the outcome that the looks tested: time is 'pfs'"):
        assert bp.confirm(bp.read_live_trial(other, looked, **reading)).confirmed == []
    with pytest.raises(bp.InputError, match="That cannot be amended"):
        look(looked, other, design(**LOOKS), time="os", amend=True)
    audit = bp.verify_log(looked, design(**LOOKS), [ONLY_BRAF[:110], other.assign(pfs=other["os"])])
    assert "that the last fit or look used are missing or have changed" in audit.faults[0]


@pytest.mark.filterwarnings("ignore:With .* the trial has not reached", "ignore:The data lack")
def test_final_data_that_contradict_a_look_or_lack_its_group(tmp_path):
    plan = design(**LOOKS | {"groups": {("BRAF", "Lung"): 1}})
    look(log := tmp_path / "log", so_far := ONLY_BRAF[:110], plan)
    found = bp.confirm(bp.read_live_trial(so_far.assign(pfs=1 / so_far["pfs"]), log, **READING))
    for text in ("A benefit is confirmed in (BRAF", "Harm is confirmed in (BRAF", "contradict"):
        assert text in found.conclusion
    assert "benefit, at look 1; harm" in repr(found)
    with pytest.raises(bp.InputError, match="in these data it has fewer than 5 patients"):
        bp.confirm(bp.read_live_trial(so_far.query("site == 'Breast'"), log, **READING))


@pytest.mark.filterwarnings("ignore:With .* the trial has not reached")
def test_the_headline_has_a_claim_for_either_of_two_groups_of_the_same_patients(tmp_path):
    plan = design(
        **LOOKS | {"groups": {("BRAF", None): 1, ("BRAF", "Lung"): 1e-9, ("PIK3CA", None): 1}}
    )
    so_far = ONLY_BRAF.query("site == 'Lung'")[:62]
    look(log := tmp_path / "log", so_far, plan)
    final = so_far.assign(pfs=np.random.default_rng(1).exponential(size=62))
    found = bp.confirm(bp.read_live_trial(final, log, **READING))
    assert found.confirmed == [("BRAF", None)]
    assert found.conclusion.startswith("A benefit is confirmed in gene = BRAF")


def test_an_analysis_in_follow_up_is_warned_of(tmp_path):
    plan = design(**LOOKS | {"max_size": 100, "accrual_rate": 9}, looks_by="events", max_events=80)
    early = ALL[:100].assign(progressed=np.arange(100) < 20)
    log = tmp_path / "log"
    assert look(log, early, plan).empty
    with pytest.warns(bp.DataWarning, match="20 events or outcomes, the trial has not reached"):
        bp.read_live_trial(early, log, **READING)
    assert len(bp.read_live_trial(ALL[:100], log, **READING)) == 100


@pytest.mark.filterwarnings("error:Closed for")
def test_a_look_that_an_error_keeps_out_of_the_log_is_not_shown(tmp_path):
    with pytest.raises(bp.InputError, match="has an arm among the patients so far"):
        enroll(tmp_path / "log", new("a", ALL["patient"][0]), ONLY_BRAF[:110], design(**LOOKS))


def test_one_call_takes_one_look(tmp_path):
    plan = design(**LOOKS | {"looks": [22, 24]})
    with (
        pytest.warns(bp.DataWarning, match="The look lacks 2 patient"),
        pytest.raises(bp.InputError, match="Another look is due after patient 24"),
    ):
        enroll(tmp_path / "log", new(*"abcde", gene="PIK3CA"), ONLY_BRAF[:20], plan)


def test_a_cap_that_is_added_later_counts_those_from_outside_and_never_forgets_them(tmp_path):
    enroll(log := tmp_path / "log", new("a"), ALL[:40], design(**EQUAL))
    plan = design(**EQUAL, cap={"BRAF": {"Lung": 5}})
    with pytest.raises(bp.InputError, match="The cap must count the patients"):
        enroll(log, new("b"), None, plan, amend=True)
    for patients in (ALL[:40], ALL[:2]):
        assert enroll(log, new("b"), patients, plan, amend=True)["status"].item() == "capped"


def test_a_column_that_the_groups_need_must_be_named(tmp_path):
    with pytest.raises(bp.InputError, match="groups names the mutation 'BRAF', but no column"):
        look(tmp_path / "log", ALL[:110], design(**LOOKS), mutation=None)


def test_a_log_with_looks_and_blocks_passes_and_goes_on(tmp_path):
    """The stored log must never be rewritten."""
    folder = shutil.copytree(Path(__file__).parent / "format1_looks", tmp_path / "copy")
    log, plan, data = (folder / name for name in ("trial.log", "design.toml", "data.csv"))
    audit = bp.verify_log(log, plan, data)
    assert (audit.faults, len(audit.allocations)) == ([], 41)
    table = look(log, data, plan, **FLAGS)
    assert table["confirmed"].tolist() == [True, False]
    found = enroll(log, new("b", "c", site="Breast", BRAF=[1, 0], PIK3CA=1), None, plan, **FLAGS)
    assert found["status"].tolist() == ["closed", "allocated"]
    assert entries(log)[-1]["block_chance"] == pytest.approx(2 / 3)
