"""A file as people save it is the same as a clean one, or is refused with the cause."""

import gzip
import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given
from hypothesis import strategies as st

import basketppmx as bp
from basketppmx._data.formats import limits
from basketppmx._output.spreadsheet import as_csv
from example import assert_same_trial, read, short_fit

COVARIATES = {"covariates": ["age", "lines"]}


@pytest.fixture
def clean(patients):
    table = patients[:60].replace({"Colon": "C\u00f4lon"}).rename(columns={"prior_lines": "lines"})
    return table.assign(age=table["age"].where(table.index % 9 > 0) + 0.5)


def assert_clean(path, clean, **options):
    trial = read(path, **COVARIATES | options)
    assert_same_trial(trial, read(clean, **COVARIATES))
    return trial


@pytest.mark.parametrize(
    "saved",
    [
        {},
        {"encoding": "utf-8-sig", "lineterminator": "\r\n"},
        {"lineterminator": "\r"},
        *(
            {"encoding": name, "sep": "\t"}
            for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        {"encoding": "cp1252", "sep": ";", "decimal": ","},
        {"decimal": ","},
        {"decimal": ",", "sep": "\t", "float_format": "%.2f"},
        {"sep": ";", "na_rep": "NA"},
        {"sep": "|", "index": True},
        {"sep": " ", "na_rep": "NA", "quoting": 2},
        {"quoting": 1, "na_rep": "."},
        {"compression": "gzip"},
    ],
)
def test_dialects(clean, tmp_path, saved):
    clean.to_csv(tmp_path / "trial.csv", **{"index": False} | saved)
    assert_clean(tmp_path / "trial.csv", clean)


@pytest.mark.parametrize(
    "edit",
    [
        lambda text: 'Trial 7; the "ITT set, 2024\n\n' + text,
        lambda text: "Trial 7,,,,,,,\n,,,,,,,\n" + text + ",,,,,,,\n,,,,,,,\n",
        lambda text: "#ID,gene,site,Age,Lines,Arm,Months,Status\n#1,1,1,1,1,1,1,1\n" + text,
        lambda text: "sep=;\n" + text.replace(",", ";"),
        lambda text: "Study,ABC-101,Cut-off,2024-06-30,By,JD,,\n" + text,
        lambda text: "# " + text,
        lambda text: text.replace("\nP009", "\n\n  \n# Site 2, from May\nP009"),
        lambda text: text.replace("\nP009", "\n" + text.partition("\n")[0] + "\nP009"),
        lambda text: text.replace("P0", "#"),
        lambda text: text.replace(",", " , "),
        lambda text: re.sub("([^,\n]+)", r' "\1" ', text),
        lambda text: text.replace("\n", ",\n"),
        lambda text: text.replace("\n", ",\n", 1),
        lambda text: text.replace("\n", ",\n").replace(",\n", "\n", 1),
        lambda text: text.replace("patient,gene,site", "Patient,GENE, Site "),
        lambda text: text.replace("P009", '"P009\nmoved"') + "\x1a",
    ],
)
def test_layouts(clean, tmp_path, edit):
    text = edit(clean.to_csv(index=False, lineterminator="\n"))
    (tmp_path / "trial.csv").write_text(text, encoding="utf-8")
    assert_clean(tmp_path / "trial.csv", clean)


def test_a_presumed_encoding_is_noted_and_another_can_be_named(clean, tmp_path):
    clean.to_csv(tmp_path / "trial.csv", index=False, encoding="mac-roman")
    assert "read as Windows-1252, with 'C\u2122lon'" in read(tmp_path / "trial.csv").notes[0]
    assert_clean(tmp_path / "trial.csv", clean, encoding="mac-roman")
    with pytest.raises(bp.InputError, match="encoding is 'mac-romna'"):
        read(tmp_path / "trial.csv", encoding="mac-romna")


WRITERS = {
    "xlsx": lambda table, path: table.to_excel(path, index=False, startrow=2, startcol=1),
    "parquet": lambda table, path: table.set_index("patient").to_parquet(path),
    "xpt": lambda table, path: pyreadstat.write_xport(table, str(path)),
    "sav": lambda table, path: pyreadstat.write_sav(table, str(path)),
    "zsav": lambda table, path: pyreadstat.write_sav(table, str(path), compress=True),
    "dta": lambda table, path: table.astype({"pfs": "float32"}).to_stata(path, version=118),
    "old.dta": lambda table, path: table.astype({"arm": "category"}).to_stata(path, version=114),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_formats_are_known_by_their_bytes_and_refused_if_cut_short(clean, tmp_path, suffix):
    WRITERS[suffix](clean, tmp_path / f"trial.{suffix}")
    path = (tmp_path / f"trial.{suffix}").rename(tmp_path / "trial.csv")
    assert_clean(path, clean)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3 + 1])
    with pytest.raises(bp.InputError, match="cannot be read as a"):
        read(path)


def test_a_transport_file_with_two_data_sets_or_half_a_row(clean, tmp_path):
    WRITERS["xpt"](clean, path := tmp_path / "trial.xpt")
    whole = path.read_bytes()
    for data, message in ((whole + whole[240:], "several data sets"), (whole[:-800], "cut short")):
        path.write_bytes(data)
        with pytest.raises(bp.InputError, match=message):
            read(path)


def test_labels_that_cast_doubt_on_their_numbers(clean, tmp_path):
    coded = clean.assign(KRAS=clean["gene"].ne("KRAS") * 1, age=clean["age"].fillna(999))
    named = {"KRAS": {0: "KRAS mutant", 1: "KRAS wild type"}, "age": {999: "Unknown"}}
    pyreadstat.write_sav(coded, str(path := tmp_path / "trial.sav"), variable_value_labels=named)
    with pytest.raises(bp.InputError, match="whether the mutation is present"):
        read(path, mutation=None, mutations=["KRAS"])
    with pytest.warns(bp.DataWarning) as caught:
        read(path, covariates={"age": "continuous"})
    assert "999 (Unknown) count as numbers" in str(caught[0].message)
    assert_clean(path, clean, missing={"age": 999})


def test_a_row_that_is_commented_out_is_read_aloud(clean, tmp_path):
    (tmp_path / "t.csv").write_text(clean.to_csv(index=False).replace("P009", "# P009"), "utf-8")
    with pytest.warns(bp.DataWarning, match="read as patients: line 10"):
        assert_clean(tmp_path / "t.csv", clean)


@pytest.mark.parametrize(
    ("codes", "labels", "options"),
    [
        ((0, 1), ("Lost", "Relapse"), {}),
        ((2, 1), ("Alive", "Dead"), {}),
        ((1, 0), ("living", "dead"), {"treated": 2}),
        ((1, 2), ("Lost", "Relapse"), {"event_value": 2}),
        ((1, 2), ("Lost", "Relapse"), {"event_value": "relapse"}),
        ((1, 2), ("Lost", "Relapse"), None),
        ((1, 0), ("Censored", "Relapse"), None),
        ((1, 0), ("Alive at last visit", "Dead of disease"), None),
    ],
)
def test_value_labels(clean, tmp_path, codes, labels, options):
    coded = clean.assign(
        arm=1 + clean["arm"].eq("targeted"),
        progressed=np.take(codes, clean["progressed"]),
        age=clean["age"].fillna(999),
    )
    named = {"arm": {1: "standard", 2: "targeted"}, "age": {999: "not tested"}}
    named["progressed"] = dict(zip(codes, labels, strict=True))
    pyreadstat.write_sav(coded, str(path := tmp_path / "trial.sav"), variable_value_labels=named)
    if options is None:
        with pytest.raises(bp.InputError, match="--event-value"):
            read(path)
    else:
        assert_clean(path, clean, **options)


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet", "xpt", "sav"])
def test_too_many_rows(clean, tmp_path, suffix, monkeypatch):
    monkeypatch.setattr(limits, "MOST_ROWS", 59)
    WRITERS.get(suffix, pd.DataFrame.to_csv)(clean, tmp_path / f"trial.{suffix}")
    for source in (clean, tmp_path / f"trial.{suffix}"):
        with pytest.raises(bp.InputError, match="more than 59 rows"):
            read(source)


def test_a_huge_file_is_refused_before_its_end(tmp_path):
    cut_short = gzip.compress(b"1,1\n" * 5_000_000, 1)[:-99]
    (tmp_path / "trial.csv.gz").write_bytes(cut_short)
    with pytest.raises(bp.InputError, match="more than 1,000,000 rows"):
        read(tmp_path / "trial.csv.gz")


@pytest.mark.parametrize("label", ["=1+1", "+A", "-A", "@A", "'=A", '=A,"B"'])
def test_a_formula_stays_text_in_a_spreadsheet_and_is_read_back(clean, tmp_path, label):
    table = clean.replace({"Lung": label}).assign(**{label: -1.5})
    (tmp_path / "trial.csv").write_text(as_csv(table), encoding="utf-8", newline="")
    written = pd.read_csv(tmp_path / "trial.csv")
    assert set(written["site"]) == {"Breast", "C\u00f4lon", f"'{label}"}
    assert set(written[f"'{label}"]) == {-1.5}
    assert_clean(tmp_path / "trial.csv", table)


HEADER = b"pfs,progressed,arm,gene,site\n"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (HEADER, "no patients"),
        (HEADER + b"1,1,a,b\n", "line 2, has 4 cells"),
        (HEADER + b"1,5,1,a,b,c\n", "line 2, has 6 cells"),
        (HEADER + b'1,1,a,b,"c\n2,1,a,b,c\n', "line 2.*quotation marks"),
        (HEADER + b"1,1,a,b,C\xf4lon\n1,1,a,b,C\xc3\xb4lon", "line 2, is not UTF-8, though line 3"),
        (HEADER + b"1,1,a,b,\x81\n", "line 2, is not UTF-8 or Windows-1252.*--encoding"),
        (HEADER + b"1,1,a,b,c\n1,5,1,a,b,\n", "line 3, has 6 cells"),
        (b"1,1,a,b,c\n" + HEADER + b"2,1,a,b,c\n", "line 1, looks like a patient"),
        (HEADER + b"1,1,a,b,c\nid," + HEADER + b"7,2,1,a,b,c\n", "headers, on lines 1 and 3"),
        (HEADER + b"1,1,a,b,c\npfs,progressed,arm,site,gene\n", "two different headers"),
        (b"Title\n\na,b\n1,2\n", "no column 'pfs'.* names 'a', 'b'"),
        (b"\x7fELF\x02\x01\x00\xff", "not a CSV file"),
        (b"\x1f\x8b\x08", "damaged gzip"),
        (HEADER + b"1,1,s,b,c\n\n-2,1,targeted,b,c\n", r"row 2 \(line 4\)"),
        (b"pfs," + HEADER + b"1,1,1,a,b,c\n", "2 columns are named 'pfs'"),
        (b"PK\x03\x04\x00", "not a CSV file"),
    ],
)
def test_a_bad_file(tmp_path, content, message):
    (tmp_path / "trial.csv").write_bytes(content)
    with pytest.raises(bp.InputError, match=message):
        read(tmp_path / "trial.csv")


def test_a_dot_in_a_semicolon_file_may_mark_thousands(patients, tmp_path):
    days = [f"{round(time * 100):,}".replace(",", ".") for time in patients["pfs"]]
    patients.assign(pfs=days).to_csv(tmp_path / "trial.csv", sep=";", index=False)
    with pytest.raises(bp.InputError, match="decimal point or a thousands mark"):
        read(tmp_path / "trial.csv")


def test_stray_quotes_cannot_swallow_patients_silently(patients, tmp_path):
    text = patients.to_csv(index=False).replace("P002", '"P002').replace("P004", 'P004"')
    (tmp_path / "trial.csv").write_text(text)
    with pytest.warns(bp.DataWarning, match="Lines 3 to 5 .* read as one row"):
        assert len(read(tmp_path / "trial.csv")) == 398


def test_a_missing_file(tmp_path):
    with pytest.raises(bp.InputError, match="Cannot read"):
        read(tmp_path / "absent.csv")


@given(st.lists(st.floats(1e-9, 1e9), min_size=4, max_size=4, unique=True))
def test_times_survive_a_file_exactly(tmp_path_factory, times):
    path = tmp_path_factory.getbasetemp() / "times.csv"
    table = {"pfs": times, "progressed": 1, "arm": ["s", "targeted"] * 2, "gene": "g", "site": "s"}
    pd.DataFrame(table).to_csv(path, index=False)
    assert read(path).time.tolist() == times


SITES = {
    "cp1251": ["\u0413\u0440\u0443\u0434\u044c", "\u041a\u0438\u0448\u043a\u0430", "Lung"],
    "koi8-r": ["\u0410", "\u0411", "\u0412"],
    "cp1253": ["Breast", "Colon", "\u03a0\u03bd\u03b5\u03cd\u03bc\u03c9\u03bd"],
    "cp1250": ["Breast", "Colon", "P\u0142uco"],
    "cp949": ["Breast", "Colon", "\ud3d0"],
    **{name: ["Breast", "Colon", "\u80ba"] for name in ("gbk", "big5", "shift_jis", "EUC-JP")},
}


def with_sites(clean, names):
    return clean.assign(site=np.array(names)[pd.factorize(clean["site"], sort=True)[0]])


@pytest.mark.parametrize("encoding", SITES)
@pytest.mark.parametrize("kind", ["csv", "xpt", "dta", "bytes"])
def test_another_script_is_never_taken_for_windows_1252(clean, tmp_path, encoding, kind):
    clean, source = with_sites(clean, SITES[encoding]), tmp_path / "trial"
    if kind == "csv":
        clean.to_csv(source, index=False, encoding=encoding)
    elif kind == "bytes":
        source = clean.assign(site=clean["site"].str.encode(encoding))
    else:  # These writers know no code pages, so the bytes take the place of letters.
        raw = {k * 12: one.encode(encoding) for k, one in zip("qwz", SITES[encoding], strict=True)}
        stand_ins = clean.replace({"site": dict(zip(SITES[encoding], raw, strict=True))})
        WRITERS["xpt" if kind == "xpt" else "old.dta"](stand_ins, source)
        for letters, word in raw.items():
            padded = word.ljust(12, b" " if kind == "xpt" else b"\0")
            source.write_bytes(source.read_bytes().replace(letters.encode(), padded))
    with pytest.raises(bp.InputError, match="--encoding"):
        read(source)
    assert_clean(source, clean, encoding=encoding)
    assert len(read(source, tumor=None)) == 60  # Text that is not used does no harm.


@pytest.mark.parametrize(
    "label",
    [
        *(
            "\u0152sophage",
            "Cora\xe7\xe3o",
            "P\xe4\xe4",
            "\xe2g\xe9e",
            "\xd6l",
            "5 \xb5g",
            "37 \xb0C",
        ),
        *(
            "Hodgkin\u2019s",
            "\u201cOther\u201d",
            "I \u2013 II",
            "T\xeate \xe0 cou",
            "\xdeyr\xf0",
            "T1\u2013T2",
            "1\xaaL",
            "\xd8",
            "Gr\xf6\xdfe",
            "C\u0152UR",
            "\xabSein\xbb",
            "\xb1",
        ),
    ],
)
def test_western_text_needs_no_encoding(clean, tmp_path, label):
    clean = with_sites(clean, ["Breast", label, "Lung"])
    clean.to_csv(tmp_path / "trial.csv", index=False, encoding="cp1252")
    assert_clean(tmp_path / "trial.csv", clean)


@pytest.mark.parametrize(
    ("label", "encoding"),
    [
        *(("B\u7ec4", "gbk"), ("I\u671f", "gbk"), ("A\u7d44", "big5"), ("A\u7fa4", "cp932")),
        *(("A\uad70", "cp949"), ("BRAF\u043c\u0443\u0442", "cp1251")),
    ],
)
def test_another_script_after_a_latin_letter(clean, tmp_path, label, encoding):
    with_sites(clean, ["a", "b", label]).to_csv(tmp_path / "trial.csv", encoding=encoding)
    with pytest.raises(bp.InputError, match=f"{label}' in {encoding}"):
        read(tmp_path / "trial.csv")


def test_a_duration_in_spss(clean, tmp_path):
    table = clean.assign(pfs=np.arange(1.0, 61) * 86_400)
    pyreadstat.write_sav(table, str(tmp_path / "trial"), variable_format={"pfs": "DTIME12"})
    assert read(tmp_path / "trial").time.tolist() == list(range(1, 61))


def test_a_header_in_another_script(clean, tmp_path):
    name = SITES["cp1251"][0]
    table = with_sites(clean, list("abc")).rename(columns={"site": name})
    table.to_csv(tmp_path / "trial.csv", index=False, encoding="cp1251")
    with pytest.raises(bp.InputError, match=f"{name}' in cp1251.*--encoding"):
        read(tmp_path / "trial.csv", tumor=name)


@pytest.mark.parametrize(
    ("writer", "epoch", "unit", "formats"),
    [
        ("dta", "1960", "D", ["%tdDD/NN/CCYY", "%td", "%-tdMon_dd,_CCYY", "%dM_d,_CY"]),
        ("dta", "1960", "ms", ["%tcDDmonCCYY_HH:MM", "%tC"]),
        ("xport", "1960", "D", ["DATE7", "DDMMYYP10", "YYMMDDN8", "E8601DA10", "WORDDATE18"]),
        ("xport", "1960", "s", ["DATETIME22.3", "E8601DT19", "DTDATE9", "NLDATM30"]),
        ("sav", "1582-10-14", "s", ["ADATE8", "EDATE10", "SDATE8", "DATETIME17", "DATE9"]),
    ],
)
def test_a_date_is_read_in_any_display_format(clean, tmp_path, writer, epoch, unit, formats):
    first = (np.datetime64("2024-01-31") - np.datetime64(epoch, "D")).astype(int)
    days, step = np.arange(1.0, 61), np.timedelta64(1, "D") / np.timedelta64(1, unit)
    table = clean.assign(s=first * step, e=(first + days) * step)
    for one in formats:
        write = getattr(pyreadstat, f"write_{writer}")
        write(table, str(tmp_path / "trial"), variable_format={"s": one, "e": one})
        trial = read(tmp_path / "trial", time=None, start="s", end="e", cutoff="2024-03-01")
        np.testing.assert_array_equal(trial.time, np.minimum(days, 30), one)


def test_decimals_and_durations_in_parquet(clean, tmp_path):
    events = [Decimal(f"{one}.0000000000") for one in clean["progressed"]]
    table = clean.assign(progressed=events, pfs=pd.to_timedelta(np.arange(1, 61), "D"))
    table.to_parquet(tmp_path / "trial.parquet")
    assert_clean(tmp_path / "trial.parquet", clean.assign(pfs=np.arange(1, 61)))


def test_what_is_stated_for_one_table_does_not_spoil_another(clean, tmp_path):
    clean = clean.assign(pfs=clean["pfs"] + 1.001, age=np.arange(1001, 1061) / 1000)
    clean = with_sites(clean.assign(pfs=clean["pfs"].round(3)), SITES["cp1251"])
    own = ["patient", "pfs", "progressed", "arm", "site"]
    clean[own].to_csv(tmp_path / "own.csv", index=False, float_format="%.3f")
    saved = {"sep": ";", "decimal": ",", "float_format": "%.3f", "encoding": "cp1251"}
    clean.drop(columns=own[1:4]).to_csv(tmp_path / "adsl.csv", index=False, **saved)
    options = {"adsl": tmp_path / "adsl.csv", "decimal": ",", "encoding": "cp1251"}
    posterior = short_fit(assert_clean(tmp_path / "own.csv", clean, **options))
    posterior.save(tmp_path / "fit")
    clean.to_csv(tmp_path / "new.csv", index=False, float_format="%.3f")
    for fitted in (posterior, bp.read_posterior(tmp_path / "fit")):
        for new in ("adsl.csv", "new.csv"):
            assert fitted.superiority(tmp_path / new).equals(posterior.superiority(clean))
