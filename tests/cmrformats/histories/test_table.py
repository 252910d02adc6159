import io
import json
from datetime import date
from pathlib import Path

import jsonschema
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from cmrcore import InputError
from cmrformats import fit_file, read_histories
from cmrformats.schemas import schema_text
from cmrformats.tabular.reading import read_table

CLEAN = "ch,freq,sex,mass\n0110,2,Mâle,21.5\n1010,-1,F,1900\n1110,1,F,20.25\n"
RECORDS = [("0110", 2, "Mâle", 21.5), ("1010", -1, "F", 1900), ("1110", 1, "F", 20.25)]
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
SAMPLE = Path(__file__).parent / "samples" / "version1.parquet"


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def parquet(table):
    pq.write_table(pa.table(table), stream := io.BytesIO())
    return stream.getvalue()


SHEET = [("ch", "freq", "sex", "mass"), *RECORDS]
SAVED = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "  "),
    "space after comma": CLEAN.replace(",", ", "),
    "spaces above tabs": CLEAN.replace(",", " ", 3).replace(",", "\t"),
    "semicolons and decimal commas": SEMICOLONS,
    "trailing semicolons": SEMICOLONS.replace("\n", ";\n"),
    "thousands points": SEMICOLONS.replace("1900", "1.900"),
    "thousands commas": CLEAN.replace("1900", '"1,900"'),
    "spaces and decimal commas": SEMICOLONS.replace(";", " "),
    "sep line": "sep=;\n" + SEMICOLONS,
    "title": "Newts, pond 3\n,,,\n" + CLEAN,
    "comments": "# Exported: today\n" + CLEAN,
    "header case and spaces": CLEAN.replace("ch,freq,sex", " CH ,Freq,SEX "),
    "empty rows and columns": "\n," + CLEAN.replace("\n", ",,\n\n,"),
    "totals": CLEAN + "Total,2,,\n",
    "kept zeros": CLEAN.replace("0110", "'0110").replace("1010", '"=""1010"""'),
    "R write.csv": '"","ch","freq","sex","mass"\n"1","0110",2,"Mâle",21.5\n'
    '"2","1010",-1,"F",1900\n"3","1110",1,"F",20.25',
    "R write.table": '"ch" "freq" "sex" "mass"\n"1" "0110" 2 "Mâle" 21.5\n'
    '"2" "1010" -1 "F" 1900\n"3" "1110" 1 "F" 20.25',
    "UTF-8 mark": CLEAN.encode("utf-8-sig"),
    "Excel's Unicode text": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "Windows": CLEAN.encode("cp1252"),
    "Mac": CLEAN.replace("\n", "\r").encode("mac_roman"),
    "decomposed accents": CLEAN.replace("â", "a\u0302"),
    "workbook": workbook(notes=[["Read me"]], birds=[["Newts"], [], *SHEET]),
    "workbook of pasted text": workbook(a=[SHEET[0], ("0110", "\uff12", "Ma\u0302le", "21,5"), *RECORDS[1:]]),
    "plain Parquet": parquet(pd.DataFrame(RECORDS, columns=SHEET[0], index=[7, 3, 5])),
}


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_files_as_saved_give_the_clean_result(read, rows, warned, content):
    histories = read(content, groups=["sex"])
    assert rows(histories) == RECORDS
    assert list(histories.variables) == ["sex", "mass"]
    assert not warned(histories)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (
            "ch,sex\n1011,F\n11,M\n101,F\n1100,M",
            "line 3: the history '11' has 2 occasions, not 4. A spreadsheet",
        ),
        ("ch\n1.01E+17\n", "a spreadsheet has turned the history into the number"),
        ("ch\n1011.0\n1100.0", "saved as a number"),
        (parquet({"ch": [11, 101, 1000]}), "leading zeros are lost"),
        (workbook(a=[["ch"], [1010101010101010101], [1110101010101010101]]), "losing its digits"),
        ("ch,freq\n011,1\n\n110,two", "line 4: 'two' in freq is not a number"),
        ("ch,freq\n011,1\n110,", "line 3: `freq` is missing"),
        ("ch,sex\n011,F\n,M", "line 3: the history is missing"),
        ('ch,note\n011,"one\ntwo"\n01?,b', "line 4"),
        ('ch,note,sex\n011,"open,F\n110,b,M\n111,c",F', "line 2: a quotation mark opened here"),
        ('ch,note\n011,a\n110,"open\n111,b', "line 3: a quotation mark is never closed"),
        ("ch,sex\n011,F\n110,M,4\n111,F", "line 3: this row has more cells than the header"),
        ("ch\tmass\n011\t1,234\n110\t2,500", "line 2: the mark in '1,234' may set off decimals or thousands"),
        ("ch,sex\n", "no rows of data"),
        ("code,sex\n011,F", "no histories were found among the columns code, sex"),
        (workbook(a=SHEET, b=SHEET), "any of the sheets a, b"),
        (b"PK\x03\x04 broken", "not a readable workbook"),
        (b"PAR1 broken", "damaged"),
        (parquet({"ch": ["011"], "x": [[1]]}), "holds lists"),
        (bytes(range(256)) * 4, "not a text file"),
        ("ch" + ",x" * 30_000 + "\n011", "over the limit"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "binary",
)
def test_refusals(refusal, content, said):
    assert said in refusal(content)


def test_a_sheet_with_a_far_cell_is_refused_before_it_is_read(refusal):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = "ch"
    book.save(stream := io.BytesIO())
    assert "over the limit" in refusal(stream.getvalue())


@pytest.mark.parametrize(
    "content", ["ch\n11\n101\n1000", parquet({"ch": [11, 101, 1000]})], ids=["csv", "parquet"]
)
def test_zeros_are_put_back_only_when_the_occasions_are_stated(read, content):
    assert read(content, occasions=4).text().tolist() == ["0011", "0101", "1000"]


def test_histories_that_kept_their_zeros_are_never_padded(refusal):
    assert "has 3 occasions, not 4" in refusal("ch\n0011\n101", occasions=4)


def test_stated_keys_settle_what_is_ambiguous(read, rows):
    assert rows(read("ch\tmass\n011\t1,234", decimal=",")) == [("011", 1, 1.234)]
    assert rows(read("ch\tmass\n011\t1,234", decimal=".")) == [("011", 1, 1234)]
    assert rows(read("ch,site\n011,Łódź".encode("cp1250"), encoding="cp1250")) == [("011", 1, "Łódź")]
    assert rows(read("code,n\n011,4", columns={"ch": "code", "freq": "n"})) == [("011", 4)]
    assert rows(read(workbook(a=SHEET[:2], b=SHEET), sheet="b")) == RECORDS


def test_labels_for_a_column_give_the_order_of_its_groups(read, refusal):
    assert read(CLEAN, groups={"sex": ["Mâle", "F"]}).group_order == (("Mâle",), ("F",))
    assert "line 2: sex is 'Mâle'" in refusal(CLEAN, groups={"sex": ["M", "F"]})
    assert "no count columns" in refusal(CLEAN, groups=2)


def test_missing_values_and_ids_are_kept(read):
    histories = read("id,ch,mass,sex,adult\n007,011,NA,F,TRUE\n2.10,110,2,.,false\n9,111,#DIV/0!,,")
    assert histories.ids.tolist() == ["007", "2.10", "9"]
    np.testing.assert_array_equal(histories.variables["mass"], [np.nan, 2, np.nan])
    np.testing.assert_array_equal(histories.variables["adult"], [1, 0, np.nan])
    assert histories.variables["sex"].isna().tolist() == [False, True, True]
    assert (histories.lines.tolist(), histories.groups) == ([2, 3, 4], ())


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("ch,mass\n011,2\n110,about 3\n111,4", "line 3: 'about 3' is not a number"),
        ("ch,mass\n011,2 g\n110,3 g", "line 2: '2 g' is not a number"),
        ("ch,sex\n011,F\n110,f", "F, f of 'sex' are spelt alike"),
        ("ch,count\n011,3", "call it `freq`"),
        ("ch,sex,sex\n011,F,M", "columns called sex"),
    ],
)
def test_likely_slips_are_warned_of(read, warned, content, said):
    assert said in warned(read(content))


def test_a_column_is_not_taken_for_counts_or_ids_by_a_likeness(read, rows):
    histories = read("ch,tag,frequency\n011,radio,150.2\n110,radio,151.7")
    assert rows(histories) == [("011", 1, "radio", 150.2), ("110", 1, "radio", 151.7)]


def test_a_parquet_dictionary_orders_the_levels(read):
    sex = pa.DictionaryArray.from_arrays([1, 0], ["M", "F", "U"])
    assert list(read(parquet({"ch": ["011", "110"], "sex": sex})).variables["sex"].cat.categories) == [
        "M",
        "F",
        "U",
    ]


def test_version_1_of_parquet_histories_stays_readable(rows):
    histories = read_histories(SAMPLE)
    assert rows(histories) == [
        ("a", "1.10", 2.5, False, "male", 0.1),
        ("b", "0110", -1, True, "female", 21.5),
    ]
    assert histories.times.tolist() == [1981, 1982, 1982.5, 1985]
    assert (histories.groups, histories.group_order) == (("sex",), (("male",), ("unknown",), ("female",)))
    assert list(histories.variables["sex"].cat.categories) == ["unknown", "female", "male"]
    jsonschema.validate(
        json.loads(pq.read_schema(SAMPLE).metadata[b"cmrcore"]), json.loads(schema_text("histories"))
    )


@pytest.mark.parametrize(
    ("change", "said"),
    [({"format_version": 3}, "version 3"), ({"intervals": [1]}, "1 intervals"), ({"groups": ["x"]}, "'x'")],
)
def test_parquet_metadata_must_fit(refusal, change, said):
    table = pq.read_table(SAMPLE)
    metadata = json.loads(table.schema.metadata[b"cmrcore"]) | change
    assert said in refusal(parquet(table.replace_schema_metadata({"cmrcore": json.dumps(metadata)})))


@pytest.mark.parametrize(
    "content",
    [
        b"time,R,r,site\n1,2.5,3,a\n2,,4,b\n",
        "Effort\n\ntime;R;r;site\r\n1;2,5;3;a\r\n2;NA;4;b".encode("utf-16"),
        workbook(a=[["time", "R", "r", "site"], [1, 2.5, 3, "a"], [2, None, 4, "b"]]),
        parquet({"time": [1, 2], "R": [2.5, None], "r": [3, 4], "site": ["a", "b"]}),
    ],
    ids=["csv", "european", "xlsx", "parquet"],
)
def test_other_tables_read_the_same_ways(tmp_path, content):
    (tmp_path / "effort").write_bytes(content)
    expected = pd.DataFrame(
        {"time": [1.0, 2], "R": [2.5, np.nan], "r": [3.0, 4], "site": pd.Categorical(["a", "b"])}
    )
    pd.testing.assert_frame_equal(read_table(tmp_path / "effort", "effort".__eq__)[0], expected)


def test_a_word_among_numbers_in_another_table_is_refused(tmp_path):
    (tmp_path / "effort").write_text("time,effort\n1,5\n2,1O\n3,7")
    with pytest.raises(InputError, match="line 3: '1O' is not a number"):
        read_table(tmp_path / "effort", "effort".__eq__)


def test_a_workbook_may_hold_dates(read):
    captures = [["id", "date"], [1, date(2021, 5, 3)], [1, date(2021, 5, 6)]]
    assert read(workbook(a=captures)).intervals.tolist() == [3]


def test_ids_kept_as_doubles_are_whole_numbers(read):
    captures = pa.table({"id": [1.0, 1.0, 2.5, 982000123456789.0], "year": [2001.0, 2002, 2002, 2003]})
    assert sorted(read(parquet(captures)).ids) == ["1", "2.5", "982000123456789"]


def test_percentages_in_a_design_table_get_their_remedy(tmp_path):
    (tmp_path / "effort").write_text("time,effort\n1,15%\n2,20%")
    with pytest.raises(InputError, match=r"line 2: '15%' is not a number.* % format"):
        read_table(tmp_path / "effort", "effort".__eq__)


def test_a_column_that_nothing_uses_cannot_spoil_a_design_table(tmp_path):
    (tmp_path / "birds.csv").write_text("ch,freq\n111,20\n110,30\n101,10\n100,40\n011,15\n010,35")
    (tmp_path / "weather.csv").write_text("time,rain,snow\n1,5,2\n2,7,trace")
    settings = {"design_tables": [str(tmp_path / "weather.csv")]}
    assert fit_file(tmp_path / "birds.csv", Phi="~rain", **settings).models["npar"][0] == 3
    with pytest.raises(InputError, match="line 3: 'trace' is not a number"):
        fit_file(tmp_path / "birds.csv", Phi="~snow", **settings)


@pytest.mark.parametrize("layout", [{"y1": [1, 1, 0], "y2": [0, 1, 1]}, {"id": [*"abc"], "year": [1, 2, 2]}])
def test_wide_and_long_parquet_keep_their_factors(read, layout):
    sex = pa.DictionaryArray.from_arrays([1, 0, 0], ["M", "F"])
    variables = read(parquet(layout | {"sex": sex, "plot": ["01", "1.10", "1.1"]})).variables
    assert list(variables["sex"].cat.categories) == ["M", "F"]
    assert (list(variables["sex"]), list(variables["plot"])) == ([*"FMM"], ["01", "1.10", "1.1"])


def test_rows_that_never_share_a_history_may_be_sums(read, warned):
    sums = "ch,males,females\n111,20,3\n110,30,4\n101,10,0\n100,40,9\n011,15,2\n"
    assert "If 'males' or 'females' counts animals" in warned(read(sums))
    assert warned(read(sums + "100,12,7")) == ""


@pytest.mark.parametrize("page", ["cp1252", "mac_roman"])
@pytest.mark.parametrize("label", ["Øresund", "\u201cbig\u201d", "MALMÖ", "Doñana", "Nîmes", "étang"])
def test_either_western_code_page_gives_the_label(read, page, label):
    assert list(read(f"ch,site\n101,{label}".encode(page)).variables["site"]) == [label]


def test_an_inp_that_a_spreadsheet_put_in_quotes(read, rows):
    assert rows(read('"1010 3;"\n"1100 2;"\n')) == rows(read("1010 3;\n1100 2;\n"))
