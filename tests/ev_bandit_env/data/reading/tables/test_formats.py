"""The same two prices in every container, encoding and arrangement."""

import datetime as dt
import gzip
import io
import json
import zipfile

import pandas as pd
import pytest

from ev_bandit_env.data.reading import DataWarning, read_prices
from ev_bandit_env.data.reading.common import limits
from ev_bandit_env.support.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")
ONE = "2024-01-13T00:00Z"
TWO = "2024-01-13T01:00Z"
CSV = f"time,price\n{ONE},10.5\n{TWO},-2\n"
LATER = "time,price\n2024-01-14T00:00Z,3\n2024-01-14T01:00Z,4\n"
EXPECTED = {pd.Timestamp(ONE): 10.5, pd.Timestamp(TWO): -2.0}
RECORDS = [{"time": ONE, "price": 10.5}, {"time": TWO, "price": -2}]
SHEET = [["time (UTC)", "price"], [dt.datetime(2024, 1, 13, 0), 10.5], [dt.datetime(2024, 1, 13, 1), -2]]


def zipped(members, method=zipfile.ZIP_DEFLATED):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", method) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


@pytest.mark.parametrize(
    "text",
    [
        *(CSV.replace(",", separator) for separator in (";", "\t", "|", " ", ", ", " , ")),
        CSV.replace("\n", "\r\n"),
        CSV.replace("\n", "\r"),
        CSV.replace("\n", ",\n"),
        CSV.replace("\n", "\n\n,\n  \n"),
        CSV.upper(),
        f"sep=;\n{CSV.replace(',', ';')}",
        f"```csv\n{CSV}```\n",
        f"Prices, hourly, for one site\n\nExported,2024-02-01\nRows,2\n{CSV}",
        f"[Report]\n{CSV}",
        f'"time","price"\n"{ONE}","10,5"\n"{TWO}","-2"\n',
        f"time,price\n{ONE},10.5\ntime,price\n{TWO},-2\n",
        f"time,price\n,EUR/MWh\n{ONE},10.5\n{TWO},-2\n",
        f",price\n{ONE},10.5\n{TWO},-2\n",
        f",time,price\n0,{ONE},10.5\n1,{TWO},-2\n",
    ],
)
def test_text_tables_are_found_however_they_are_laid_out(write, text):
    assert read_prices(write(text.encode())).to_dict() == EXPECTED


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_are_detected(write, encoding):
    prices = read_prices(write(CSV.replace("price", "Börsenpreis €/MWh"), encoding=encoding))
    assert (prices.to_dict(), prices.name) == (EXPECTED, "Börsenpreis €/MWh")


def test_other_code_pages_must_be_named(write):
    path = write(CSV.replace("price", "Цена"), encoding="cp1251")
    with pytest.raises(InputError, match=r"encoding= \(--encoding\)"):
        read_prices(path)
    assert read_prices(path, encoding="cp1251").name == "Цена"


def test_a_row_of_groups_tells_equal_headers_apart(write):
    path = write(",North,,South,", "time,price,load,price,load", f"{ONE},1,5,10.5,5", f"{TWO},2,5,-2,5")
    assert read_prices(path, "South price").to_dict() == EXPECTED


@pytest.mark.parametrize(
    "document",
    [
        RECORDS,
        {"meta": {"created": ONE}, "result": {"items": RECORDS}},
        [{"period": {"start": r["time"]}, "price": {"amount": r["price"]}} for r in RECORDS],
        {"unix_seconds": [1705104000, 1705107600], "price": [10.5, -2]},
        {
            "data": [
                {"start_timestamp": 1705104000000 + i * 3600_000, "price": r["price"]} for i, r in enumerate(RECORDS)
            ]
        },
        {"columns": ["time", "price"], "data": [[ONE, 10.5], [TWO, -2]]},
        {"time": {"0": ONE, "1": TWO}, "price": {"0": 10.5, "1": -2}},
        {"series": [[1705104000000, 10.5], [1705107600000, -2]]},
        [["time", "price"], [ONE, 10.5], [TWO, -2]],
        {ONE: 10.5, TWO: -2},
        [{"area": "North", "updated": ONE, "prices": RECORDS}],
    ],
)
def test_json_tables_are_found_however_they_are_wrapped(write, document):
    assert read_prices(write(json.dumps(document))).to_dict() == EXPECTED


def test_json_may_have_one_record_on_each_line(write):
    assert read_prices(write(*map(json.dumps, RECORDS))).to_dict() == EXPECTED


def test_json_records_inherit_the_fields_of_their_parent(write):
    areas = [{"area": "North", "prices": RECORDS}, {"area": "South", "prices": [r | {"price": 1} for r in RECORDS]}]
    assert read_prices(write(json.dumps(areas)), where={"area": "north"}).to_dict() == EXPECTED


def test_archives_are_known_by_content_and_not_by_name(write):
    assert read_prices(write(gzip.compress(CSV.encode()), name="prices.bin")).to_dict() == EXPECTED


def test_a_zip_joins_its_tables_and_skips_the_rest(write):
    members = {"b.csv": LATER, "a.csv.gz": gzip.compress(CSV.encode()), "README.txt": "Hello", "terms.pdf": "%PDF"}
    prices = read_prices(write(zipped(members | {"__MACOSX/._b.csv": b"\0\5"})))
    assert prices.tolist() == [10.5, -2, 3, 4]
    assert sum(note.startswith("Skipped") for note in prices.attrs["notes"]) == 2


def test_a_dated_member_that_lacks_the_column_is_warned_of(write):
    with pytest.warns(DataWarning, match="Skipped .*b.csv"):
        prices = read_prices(write(zipped({"a.csv": CSV, "b.csv": LATER.replace("price", "load")})))
    assert prices.to_dict() == EXPECTED


def test_sheets_of_one_layout_are_joined_and_notes_are_skipped(workbook):
    later = [SHEET[0], [dt.datetime(2024, 1, 14, 0), 3], [dt.datetime(2024, 1, 14, 1), 4]]
    assert read_prices(workbook(About=[["Made up"]], Jan=[[], ["Title"], *SHEET], Feb=later)).tolist() == [
        10.5,
        -2,
        3,
        4,
    ]


@pytest.mark.parametrize("header", ["price", "other price"])
def test_sheets_that_disagree_need_a_choice(workbook, header):
    path = workbook(North=[["time (UTC)", header], *([time, 7] for time, _ in SHEET[1:])], South=SHEET)
    with pytest.raises(InputError, match=r"'North'.*'South'.*sheet= \(--sheet\)"):
        read_prices(path)
    assert read_prices(path, sheet="south").to_dict() == read_prices(path, sheet=1).to_dict() == EXPECTED


def test_an_unknown_sheet_lists_the_sheets(workbook):
    with pytest.raises(InputError, match="one of: 'Data'"):
        read_prices(workbook(Data=SHEET), sheet="Prices")


def test_stored_numbers_need_no_decimal_mark(workbook):
    rows = [SHEET[0], [SHEET[1][0], 1.234], [SHEET[2][0], 2.345]]
    assert read_prices(workbook(Data=rows), decimal=",").tolist() == [1.234, 2.345]


def test_frames_and_series_are_read_and_left_unchanged():
    index = pd.DatetimeIndex(list(EXPECTED)).tz_convert("Asia/Tokyo")
    frame = pd.DataFrame({"price": list(EXPECTED.values()), "tags": [["a"], None]}, index=index)
    before = frame.copy()
    for source in (frame, frame.reset_index(), frame["price"], frame["price"].rename(None), [frame]):
        prices = read_prices(source)
        assert (prices.to_dict(), str(prices.index.tz)) == (EXPECTED, "Asia/Tokyo")
    assert frame.equals(before)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"time,price\n", "no rows of data"),
        (CSV.replace("10.5", "10,5").encode(), "more fields than its header"),
        (CSV.replace("10.5", '"10.5').encode(), "stray quote"),
        (f'time,price,note\n{ONE},1,"a\n{TWO},2,b"\n'.encode(), "swallows rows"),
        (b'[{"time": ', "not valid JSON"),
        (b'{"error": "no data"}', "no list of records"),
        (b"<!DOCTYPE html><p>Log in", "web page"),
        (b"\xd0\xcf\x11\xe0", "old or password-protected"),
        (bytes(range(1, 9)) * 9, "not a text file"),
        (gzip.compress(CSV.encode(), mtime=0)[:-9], "damaged"),
        (zipped({"a.csv": CSV}, zipfile.ZIP_BZIP2), "other than deflate"),
        (b"PK\x03\x04 cut short", "damaged"),
        (zipped({"xl/workbook.xml": "<"}), "damaged workbook"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable_files_name_the_cause(write, content, message):
    with pytest.raises(InputError, match=message):
        read_prices(write(content))


def test_missing_files_folders_and_other_objects_are_refused(tmp_path):
    for source, message in [
        (tmp_path / "no.csv", "Cannot read"),
        (tmp_path, "folder"),
        ([], "No file"),
        (3, "not int"),
    ]:
        with pytest.raises(InputError, match=message):
            read_prices(source)


@pytest.mark.parametrize(
    ("limit", "value", "content"),
    [
        ("MAX_FILE_BYTES", 20, CSV.encode()),
        ("MAX_UNPACKED_BYTES", 20, gzip.compress(CSV.encode())),
        ("MAX_UNPACKED_BYTES", 80, zipped({"a.csv": CSV, "b.csv": LATER})),
        ("MAX_MEMBERS", 1, zipped({"a.csv": CSV, "b.csv": LATER})),
        ("MAX_ARCHIVE_DEPTH", 2, gzip.compress(gzip.compress(gzip.compress(CSV.encode())))),
        ("MAX_JSON_DEPTH", 32, b'{"a":' * 40 + b"1" + b"}" * 40),
        ("MAX_JSON_DEPTH", 32, b"[" * 100_000),
        ("MAX_COLUMNS", 1, CSV.encode()),
        ("MAX_CELLS", 3, CSV.encode()),
        ("MAX_CELLS", 3, json.dumps(RECORDS).encode()),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_files_past_a_limit_are_refused(write, monkeypatch, limit, value, content):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match="past the limit"):
        read_prices(write(content))


@pytest.mark.parametrize("limit", ["MAX_SHEET_ROWS", "MAX_CELLS", "MAX_UNPACKED_BYTES"])
def test_workbooks_past_a_limit_are_refused(workbook, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match="past the limit"):
        read_prices(workbook(Data=SHEET))


def test_control_characters_in_a_file_do_not_reach_a_message(write):
    with pytest.raises(InputError) as caught:
        read_prices(write("time,price \x1b[31mA,price B", f"{ONE},1,2", f"{TWO},3,4"))
    assert str(caught.value).isprintable()


def test_a_days_mean_is_not_taken_for_its_prices_in_silence(write):
    day = {"date": "2024-01-13", "averagePrice": 4.25}
    assert read_prices(write(json.dumps([day | {"data": {"prices": RECORDS}}]))).to_dict() == EXPECTED
    days = [day | {"date": f"2024-01-1{number}", "prices": [10.5, -2]} for number in (3, 4)]
    with pytest.warns(DataWarning, match="one value a day"):
        read_prices(write(json.dumps(days)), timezone="UTC")
