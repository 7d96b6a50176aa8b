"""Live allocation follows the design."""

import hashlib
import json

import pandas as pd
import pytest
from scipy import stats

import basketppmx as bp
from basketppmx._cli import main
from example import read
from live_trial import ALL, GENES, READING, SO_FAR, design, enroll, entries, new


@pytest.fixture
def log(tmp_path):
    return tmp_path / "trial.log"


def test_the_run_in_is_a_fair_coin_with_no_data(log):
    result = enroll(log, new(*range(600)), plan=design(run_in=600, max_size=700))
    assert result["superiority"].isna().all()
    assert set(zip(result["cohort"], result["probability"], strict=True)) == {(0, 0.5)}
    logged = pd.DataFrame(entries(log, "allocation"))
    assert stats.kstest(logged["random_number"], "uniform").pvalue > 0.01
    assert (result["arm"] == "targeted").equals(logged["random_number"] < 0.5)
    digest = hashlib.sha256(b"1 patient 600").hexdigest()
    assert logged["random_number"][599] == (int(digest[:16], 16) >> 11) / 2**53


def test_asking_again_gives_the_logged_arm(log):
    first, before = enroll(log, new("007", "b", "c")), log.read_bytes()
    with pytest.warns(bp.DataWarning, match="seed 2 is not used"):
        again = enroll(log, new("C", 7), seed=2)
    assert again[["number", "arm"]].equals(
        first[["number", "arm"]].loc[[2, 0]].reset_index(drop=True)
    )
    assert set(again["status"]) == {"repeated"}
    with pytest.warns(bp.DataWarning, match="The log has 'b' with BRAF and Lung"):
        assert enroll(log, new("b", site="Breast"))["arm"][0] == first["arm"][1]
    assert log.read_bytes() == before


def test_one_fit_serves_a_cohort_and_the_next_has_its_own(log):
    first = enroll(log, new("a", "b", "c", "d", site=["Lung"] * 3 + ["Breast"]), SO_FAR)
    assert first[["number", "cohort"]].to_numpy().tolist() == [[59, 0], [60, 0], [61, 1], [62, 1]]
    expected = bp.fit(read(SO_FAR), horizon=8).superiority(new("c", "d", site=["Lung", "Breast"]))
    assert first["superiority"][2:].tolist() == pytest.approx(expected.tolist(), abs=0.02)
    assert first["superiority"][2] > first["probability"][2] == 0.8

    assert enroll(log, new("e"))["superiority"][0] == first["superiority"][2]
    with pytest.raises(bp.InputError, match=r"lack some that it has \(a, b.*correct their IDs"):
        enroll(log, new("f", "g"), ALL[:64])
    with pytest.warns(bp.DataWarning, match=r"The fit lacks 5 patient\(s\) of the log: a, b"):
        later = enroll(log, new("f", "g"), ALL[:64], amend=True)
    assert later[["number", "cohort"]].to_numpy().tolist() == [[70, 1], [71, 2]]
    assert later["superiority"][0] == first["superiority"][2] != later["superiority"][1]
    hashes = [entry["data_hash"] for entry in entries(log, "allocation")]
    assert hashes[0] == hashes[-2] != hashes[-1]
    assert bp.verify_log(log, design(), [SO_FAR, ALL[:64]]).faults == []


def test_excluded_pairs_and_the_maximum_size(log):
    plan = design(excluded=[("BRAF", "Breast")], adaptive=False, max_size=60)
    with pytest.warns(bp.DataWarning) as caught:
        result = enroll(log, new(*"abcd", site=["Breast"] + ["Lung"] * 3), SO_FAR, plan)
    assert result["status"].tolist() == ["excluded", "allocated", "allocated", "full"]
    assert result["arm"].isna().tolist() == [True, False, False, True]
    assert "No arm is given to 'd'" in str(caught[1].message)
    assert len(entries(log, "allocation")) == 2


def test_a_futile_pair_is_closed_for_good(log):
    plan = design(futility=0.3, futility_events=5, adaptive=False)
    with pytest.warns(bp.DataWarning) as caught:
        result = enroll(log, new("a", "b", gene=["PIK3CA", "BRAF"]), ALL[:80], plan)
    assert "(PIK3CA, Lung)" in str(caught[0].message)
    assert result["status"].tolist() == ["closed", "allocated"]
    assert result["probability"][1] == 0.5
    with pytest.warns(bp.DataWarning, match="closed for futility"):
        assert enroll(log, new("a", gene="PIK3CA"), None, design(), amend=True)["arm"][0] is None
    assert bp.verify_log(log, design())


def test_mutation_columns_and_covariates(log):
    def flagged(table):
        return table.join(pd.get_dummies(table["gene"]).reindex(columns=GENES, fill_value=0))

    options = {"mutation": None, "mutations": GENES, "covariates": ["age"]}
    arrivals = new("a", "b", "c", age=["61,5", None, "70"], BRAF=[1, 0, 0], PIK3CA=[None, 1, 0])
    with pytest.warns(bp.DataWarning, match="No arm is given to 'c'"):
        enroll(log, arrivals, flagged(ALL[:60]), **options)
    a, b = entries(log, "allocation")
    assert (a["covariates"], b["covariates"], a["untested"]) == (
        {"age": 61.5},
        {"age": None},
        ["PIK3CA"],
    )
    assert a["superiority"] > b["superiority"]
    with pytest.raises(bp.InputError, match=r"covariates is .*--amend"):
        enroll(log, flagged(new("d")), **options | {"covariates": None})
    with pytest.raises(bp.InputError, match="event is 'progressed' there and None here"):
        enroll(
            log,
            flagged(new("d", age=1)),
            flagged(ALL[:60]),
            event=None,
            censored="progressed",
            **options,
        )


def test_a_change_in_the_order_of_covariates_still_verifies(log):
    with pd.ExcelWriter(path := log.with_name("trial.xlsx")) as book:
        ALL[:59].to_excel(book, sheet_name="enrolled")
    enroll(log, new("a", age=50, prior_lines=1), path, covariates=["age", "prior_lines"])
    with pytest.warns(bp.DataWarning, match="The fit lacks 1"):
        enroll(log, new("b", age=50, prior_lines=1), path, covariates=["prior_lines", "age"])
    assert bp.verify_log(log, design(), path).faults == []


def test_a_cutoff_hides_what_came_later_and_data_with_no_event_leave_a_fair_coin(log):
    dated = ALL[:60].assign(entry="2024-01-01")
    options = {"start": "entry", "unit": "months", "cutoff": "2024-01-05"}
    with pytest.warns(bp.DataWarning, match="randomized equally.*no events by the cut-off"):
        assert enroll(log, new("a"), dated, **options)["probability"][0] == 0.5
    with pytest.warns(bp.DataWarning, match="The fit lacks 1"):
        enroll(log, new("b"), dated, refit=True, **options | {"cutoff": "2024-12-31"})
    trial = bp.read_posterior(next(log.parent.glob("*.files/cohort-1-*"))).trial
    assert trial.time.max() == pytest.approx(365 / 30.4375)
    assert trial.event.sum() == (dated["progressed"] * (dated["pfs"] < 12)).sum()
    assert bp.verify_log(log, design(), dated)


@pytest.mark.parametrize(
    ("arrivals", "patients", "options", "message"),
    [
        (new("x", "y"), SO_FAR, {"max_sweeps": 30}, "has not converged.*--max-sweeps"),
        (new("x", "y"), None, {}, "Patient 61 is in cohort 1.*--data"),
        (new("x", site="Lnug"), None, {}, "'Lnug' is not in the design"),
        (new("x", gene=None), None, {}, "gives no mutation"),
        (new("x", "X"), None, {}, "repeats the patient"),
        (new("x", None), None, {}, "is no ID"),
        (new("x").drop(columns="patient"), None, {}, "--id"),
        (new("x", "y"), SO_FAR, {"event_value": "yes"}, "and not 'yes'"),
        (new("x", ok="N"), None, {"where": {"ok": "Y"}}, "'N' is not 'Y'"),
        (new("x"), SO_FAR.assign(USUBJID="S" + SO_FAR["patient"]), {}, "column that both share"),
        (new("x"), None, {"tumor": None}, "several tumors"),
        (new("x"), None, {"treated": "standard"}, "the log's is 'targeted'"),
        (new("x"), None, {"plan": design(p0=0.3)}, "p0 is 0.2 there and 0.3 here.*--amend"),
        (new("x"), None, {"tumour": "site"}, "Did you mean 'tumor'"),
        (new(SO_FAR["patient"][0]), None, {}, "has an arm among the patients so far"),
        (new("x"), SO_FAR.replace({"standard": "other"}), {}, "is not an arm of this trial"),
        (new("x"), new("a", arm="standard"), {}, "not the arm that the log gave"),
        (new("x", "y"), SO_FAR.replace({"Lung": "Skin"}), {}, "'Skin' is not in the design"),
    ],
)
def test_an_error_allocates_nobody(log, arrivals, patients, options, message):
    assert enroll(log, new("a"), SO_FAR, seed=2)["arm"][0] == "targeted"
    before = log.read_bytes()
    if patients is not None and len(patients) > 1:
        patients = pd.concat([patients, ALL[58:59].assign(patient="a", arm="targeted")])
    with pytest.raises(bp.InputError, match=message):
        enroll(log, arrivals, patients, seed=None, **options)
    assert log.read_bytes() == before


def test_the_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    new("=1+1", "b", site="BRCA").to_csv("new.csv")
    allocate = [
        "allocate",
        "impact2",
        "--new",
        "new.csv",
        "--log",
        "t.log",
        "--mutation",
        "gene",
        "--tumor",
        "site",
    ]
    assert main([*allocate, "--csv", "out.csv"]) == 0
    first = capsys.readouterr()
    assert f"Drew the seed {entries(tmp_path / 't.log')[0]['seed']}." in first.err
    assert pd.read_csv("out.csv")["patient"].tolist() == ["'=1+1", "b"]
    assert main([*allocate, "--json"]) == 0
    again = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)["allocations"]
    assert [line.split()[1] for line in first.out.splitlines()[1:]] == [row["arm"] for row in again]
    assert again[0]["superiority"] is None
    assert main(["verify", "t.log", "impact2", "--csv", "all.csv"]) == 0
    assert "all 2 allocations were recomputed" in capsys.readouterr().out
    assert main(["verify", "t.log", "realistic", "--json"]) == 1
    assert not json.loads(capsys.readouterr().out)["passed"]
    assert main([*allocate, "--log", "new.csv"]) == 2
    assert "is no allocation log" in capsys.readouterr().err


@pytest.mark.parametrize("status", [None, 0])
def test_the_newest_patients_need_no_time_whichever_arm_they_favor(tmp_path, status):
    newest = (SO_FAR["arm"] == "targeted") & (SO_FAR.index > 30)
    data = SO_FAR.assign(
        pfs=SO_FAR["pfs"].mask(newest), progressed=SO_FAR["progressed"].mask(newest, status)
    )
    enroll(log := tmp_path / "log", new(*"ab"), data)
    with pytest.warns(bp.DataWarning, match="are left out|The fit lacks"):
        assert enroll(log, new("c"), data)["superiority"].notna().all()
    with (
        pytest.warns(bp.DataWarning, match="The data lack 3"),
        pytest.raises(bp.InputError, match="would bias"),
    ):
        bp.read_live_trial(data, log, **READING)
    data = SO_FAR.assign(pfs=SO_FAR["pfs"].where(SO_FAR["progressed"] == 1))
    with (
        pytest.warns(bp.DataWarning, match="The fit lacks"),
        pytest.raises(bp.InputError, match="would bias"),
    ):
        enroll(log, new("d"), data, refit=True)


@pytest.mark.filterwarnings("ignore:The fit lacks")
@pytest.mark.parametrize("change", [{"subgroups": {"age": 50}}, {"entry": "prior_lines"}])
def test_other_subgroups_or_another_entry_need_an_amendment(tmp_path, change):
    log, reading = tmp_path / "trial.log", {"subgroups": {"age": 60}}
    enroll(log, new("a", "b", "c", age=55), SO_FAR, **reading)
    with pytest.raises(bp.InputError, match=f"{next(iter(change))} is .* there"):
        enroll(log, new("d", age=55), SO_FAR, **reading | change)
