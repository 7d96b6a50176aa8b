"""Every kind of workbook gives its patients, and says what a reader of the sheet could miss."""

import struct
import zipfile
from html import escape

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

import basketppmx as bp
from example import assert_same_trial, read

ERROR, UNSAVED = "#DIV/0!", "=1+1"


@pytest.fixture
def clean(patients):
    return patients[:60].sort_values("site", ignore_index=True)


def cells_of(table):
    """Return a table's cells, with its header, keyed by row and column from 0."""
    rows = [list(table), *table.astype(object).to_numpy().tolist()]
    return {(r, c): cell for r, row in enumerate(rows) for c, cell in enumerate(row)}


def rows_of(cells):
    rows = {}
    for (r, c), cell in sorted(cells.items()):
        rows.setdefault(r, {})[c] = cell
    return rows


# In each writer, `merged` is the first row, the last row and the column. It and `hidden` are of
# the first sheet.
def xlsx(path, sheets, hidden=(), merged=None):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, cells in sheets.items():
        sheet = book.create_sheet(name)
        for (r, c), cell in cells.items():
            sheet.cell(r + 1, c + 1, cell)
    for r in hidden:
        book.worksheets[0].row_dimensions[r + 1].hidden = True
    if merged:
        top, bottom, c = (one + 1 for one in merged)
        book.worksheets[0].merge_cells(None, top, c, bottom, c)
    book.save(path)


def xls(path, sheets, hidden=(), merged=None):
    book = xlwt.Workbook()
    for name, cells in sheets.items():
        sheet = book.add_sheet(name, cell_overwrite_ok=True)
        for (r, c), cell in cells.items():
            (sheet.row(r).set_cell_error if cell == ERROR else sheet.row(r).write)(c, cell)
    for r in hidden:
        book.get_sheet(0).row(r).hidden = True
    if merged:
        book.get_sheet(0).merge(*merged, merged[2])
    book.save(str(path))


def ods(path, sheets, hidden=(), merged=None):
    def cell_xml(cell, span):
        kind, text = "float" if isinstance(cell, int | float) else "string", escape(str(cell))
        said = f'office:value-type="{kind}"'
        if kind == "float":
            said += f' office:value="{cell}"'
        if cell == ERROR:
            said += ' calcext:value-type="error"'
        if cell == UNSAVED:
            return '<table:table-cell table:formula="of:=1+1"/>'
        said += f' table:number-rows-spanned="{span}"'
        return f"<table:table-cell {said}><text:p>{text}</text:p></table:table-cell>"

    xml = ""
    for name, cells in sheets.items():
        xml, above = f'{xml}<table:table table:name="{name}">', -1
        for r, row in rows_of(cells).items():
            if gap := r - above - 1:
                xml += f'<table:table-row table:number-rows-repeated="{gap}"><table:table-cell/>'
                xml += "</table:table-row>"
            visibility = ' table:visibility="filter"' if r in hidden else ""
            xml += f"<table:table-row{visibility}>"
            above, left = r, -1
            for c, cell in row.items():
                if gap := c - left - 1:
                    xml += f'<table:covered-table-cell table:number-columns-repeated="{gap}"/>'
                span = merged[1] - r + 1 if merged and merged[::2] == (r, c) else 1
                xml, left = xml + cell_xml(cell, span), c
            xml += "</table:table-row>"
        xml, hidden, merged = f"{xml}</table:table>", (), None
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        body = f"<office:body><office:spreadsheet>{xml}</office:spreadsheet></office:body>"
        archive.writestr(
            "content.xml", f"<office:document-content>{body}</office:document-content>"
        )


def xlsb(path, sheets, hidden=(), merged=None):
    def record(kind, data=b""):
        start = [kind] if kind < 128 else [kind % 128 + 128, kind // 128]
        return bytes([*start, len(data)]) + data

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    def value(c, cell):
        place = struct.pack("<2I", c, 0)
        if isinstance(cell, str):
            return record(3, place + b"\7") if cell == ERROR else record(6, place + text(cell))
        return record(5, place + struct.pack("<d", cell))

    listed, links = b"", ""
    with zipfile.ZipFile(path, "w") as archive:
        for k, (name, cells) in enumerate(sheets.items(), 1):
            data = record(129) + record(148, bytes(16)) + record(145)
            for r, row in rows_of(cells).items():
                data += record(0, struct.pack("<2IH3BI", r, 0, 300, 0, 16 * (r in hidden), 0, 0))
                data += b"".join(value(*one) for one in row.items())
            data += record(146)
            data += record(176, struct.pack("<4I", *merged, merged[2])) if merged else b""
            archive.writestr(f"xl/worksheets/sheet{k}.bin", data + record(130))
            listed += record(156, struct.pack("<2I", 0, k) + text(f"rId{k}") + text(name))
            links += f'<Relationship Id="rId{k}" Type="{LINK}/worksheet" '
            links, hidden, merged = f'{links}Target="worksheets/sheet{k}.bin"/>', (), None
        whole = record(131) + record(143) + listed + record(144) + record(157, bytes(26))
        archive.writestr("xl/workbook.bin", whole + record(132))
        archive.writestr("xl/_rels/workbook.bin.rels", f"<Relationships>{links}</Relationships>")
        main = f'<Relationship Id="a" Type="{LINK}/officeDocument" Target="xl/workbook.bin"/>'
        archive.writestr("_rels/.rels", f"<Relationships>{main}</Relationships>")


LINK = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"


@pytest.fixture(params=[xlsx, xls, ods, xlsb])
def save(request, tmp_path):
    def saved(sheets, **options):
        request.param(tmp_path / "book", sheets, **options)
        return tmp_path / "book"

    return saved


def test_the_sheet_is_found_or_named(save, clean):
    key = cells_of(pd.DataFrame({"Column": clean.columns}))
    trial = read(save({"Key": key, "Data": cells_of(clean), "Empty": {}}))
    assert_same_trial(trial, read(clean))
    assert "Sheet 'Data' is read" in trial.notes[0]
    path = save({"March": cells_of(clean[:30]), "June": cells_of(clean)})
    for sheet in ("june", 2):
        assert_same_trial(read(path, sheet=sheet), read(clean))
    for sheet, message in [(None, "sheets 'March', 'June'.*--sheet"), ("Juni", "mean 'June'")]:
        with pytest.raises(bp.InputError, match=message):
            read(path, sheet=sheet)
    with pytest.raises(bp.InputError, match=r"row 2 \(sheet row 3\): 'soon'"):
        read(save({"Data": cells_of(clean) | {(2, 6): "soon"}}))


def test_a_merged_cell_counts_in_each_row(save, clean):
    cells = {
        key: cell for key, cell in cells_of(clean).items() if key[1] != 2 or not 1 < key[0] < 9
    }
    assert_same_trial(read(save({"Data": cells}, merged=(1, 8, 2))), read(clean))


def test_hidden_rows_are_read_aloud(save, clean):
    with pytest.warns(bp.DataWarning, match=r"2 row.* hides .*row 3 \(sheet row 4\), row 60 "):
        trial = read(save({"Data": cells_of(clean)}, hidden=(3, 60)))
    assert_same_trial(trial, read(clean))


def test_errors_are_told_of_on_the_sheet_that_is_read(save, clean):
    assert len(read(save({"Data": cells_of(clean), "Sums": {(1, 1): ERROR}}))) == 60
    with pytest.warns(bp.DataWarning, match="count as empty cells: #DIV/0! in C5"):
        assert read(save({"Data": cells_of(clean) | {(4, 2): ERROR}})).pairs["n"].sum() == 59


def test_a_stray_cell_is_refused_before_its_sheet_is_loaded(save, clean):
    assert len(read(save({"Data": cells_of(clean) | {(99, 255): "checked by"}}))) == 60
    with pytest.raises(bp.InputError, match="is empty"):
        read(save({"Data": {(3, 3): ERROR}}))
    stray = {(60_000, 255): "x"}
    for sheets in ({"Data": cells_of(clean) | stray}, {"Data": cells_of(clean), "Notes": stray}):
        with pytest.raises(bp.InputError, match=f"'{[*sheets][-1]}', reaches cell IV60001"):
            read(save(sheets))


def test_a_format_far_from_the_patients_is_no_stray_cell(clean, tmp_path):
    xlsx(path := tmp_path / "book.xlsx", {"Data": cells_of(clean), "Notes": {(9999, 9999): "x"}})
    book = openpyxl.load_workbook(path)
    book["Data"]["XFD90000"].number_format = "0.00"
    book.save(path)
    assert_same_trial(read(path, sheet="Data"), read(clean))


@pytest.mark.parametrize("write", [xlsx, ods])
def test_a_formula_that_was_never_computed(write, clean, tmp_path):
    write(
        tmp_path / "book", {"Data": cells_of(clean.assign(record_id=UNSAVED)) | {(4, 3): UNSAVED}}
    )
    assert_same_trial(read(tmp_path / "book"), read(clean))
    with pytest.raises(bp.InputError, match="formulas with no saved values, in D5"):
        read(tmp_path / "book", covariates=["age"])


@pytest.mark.parametrize("names", [("ADSL", "ADTTE", "ADRS"), ("Baseline", "Outcomes")])
def test_an_adtte_and_its_adsl_in_one_workbook(save, clean, names):
    table = clean.rename(columns={"patient": "USUBJID", "pfs": "AVAL", "arm": "TRT01P"})
    adtte = table[["USUBJID", "AVAL"]].assign(CNSR=1 - table["progressed"])
    adsl = table.drop(columns=["AVAL", "progressed"])
    path = save(
        dict(zip(names, map(cells_of, (adsl, adtte, adtte[["USUBJID", "AVAL"]])), strict=False))
    )
    columns = {"mutation": "gene", "tumor": "site", "covariates": ["age", "prior_lines"]}
    trial = bp.read_trial(path, adsl=path, treated="targeted", **columns)
    assert_same_trial(trial, read(clean, **columns))


@pytest.mark.filterwarnings("ignore::basketppmx.DataWarning")
def test_damage_anywhere_gives_no_other_error(save, clean):
    path, rng, refused = save({"Data": cells_of(clean[::3])}), np.random.default_rng(1), 0
    whole = path.read_bytes()
    for place in rng.integers(8, len(whole) - 8, 40):
        path.write_bytes(whole[:place] + rng.bytes(8) + whole[place + 8 :])
        try:
            read(path)
        except bp.InputError:
            refused += 1
    assert refused > 5
