import datetime
import io
import itertools
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from conftest import ROOT, outside

import tbutils as tb
from tbutils.cases import opening, sheets

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "year,cases,deaths\n2013,1259,3\n2014,1288,2\n2015,1975,14\n"
EXPECTED = pd.DataFrame(
    {"cases": [1259, 1288, 1975], "deaths": [3, 2, 14]}, pd.Index([2013, 2014, 2015], name="year")
)
SEMI = CLEAN.replace(",", ";")


def with_years(*years):
    return "year;cases;deaths\n{};1259;3\n{};1288;2\n{};1975;14\n".format(*years)


SAME = {
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "cp1252": ("Données – été\n" + SEMI.replace("1259", "1\xa0259")).encode("cp1252"),
    "cp1251": ("Случаи туберкулёза по годам\n" + CLEAN).encode("cp1251"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "typed in columns": CLEAN.replace(",", "   "),
    "sep line": "sep=;\n" + SEMI,
    "titles": "የሰሜን ሸዋ ዞን\nCases by year, North Shoa, 2013, 2015\n\n" + CLEAN,
    "a year in the notes": "Year,2016\nPrepared by,the office\n" + CLEAN,
    "empty rows and columns": ",,,,\n,year,,cases,deaths,\n,2013,,1259,3,\n,,,,\n,2014,,1288,2,\n,2015,,1975,14,\n",
    "total and footnotes": CLEAN + "Total,4522,19\n* provisional\nSource: Health Office, 2019\n1 Revised figures\n",
    "case and spaces": " YEAR , Cases ,DEATHS\n 2013 , 1259 ,3\n2014,1288,2\n2015,1975,14\n",
    "the paper's names": CLEAN.replace("cases,deaths", "Population infected,Population who died from infection"),
    "any order": "cases,deaths,year\n1975,14,2015\n1259,3,2013\n1288,2,2014\n",
    "years across": "Title\n,2013,2014,2015,Total\nCases,1259,1288,1975,4522\nDeaths,3,2,14,19\nNote: none\n",
    "years across, headed": "Year,2015,2014,2013\ncases,1975,1288,1259\ndeaths,14,2,3\n",
    "years across, names last": "2013,2014,2015,what\npeople,people,people,\n1259,1288,1975,cases\n3,2,14,deaths\n",
    "exponents": CLEAN.replace("1259", "1.259E+03"),
    "another language": CLEAN.replace("year", "ዘመን"),
    "thousands": CLEAN.replace("1259", '"1,259"').replace("1288", "1 288").replace("1975", "1\u202f975"),
    "decimal commas": "year;cases;deaths\n2013,0;1.259,0;3,0\n2014,0;1288,0;2,00\n2015,0;1.975;14\n",
    "fiscal years": with_years("2013/14", "2014-15", "FY 2015/2016"),
    "dates": with_years("2013-12-31", "31/12/2014", "Dec 31, 2015"),
    "floats": with_years("2013.0", "'2014", '"=""2015"""'),
    "row numbers and remarks": ",year,cases,deaths,notes\n0,2013,1259,3,\n1,2014,1288,2,\n2,2015,1975,14,\n",
    "a row of units": CLEAN.replace("\n2013", "\n,people,people\n2013"),
}  # fmt: skip


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_clean_table(read, form):
    pd.testing.assert_frame_equal(read(SAME[form]), EXPECTED)


@pytest.mark.parametrize("mark", ["", "-", "NA", "n/a", "–", ".."])
def test_missing_is_never_zero(read, mark):
    assert read(CLEAN.replace("1288", mark)).cases.tolist() == pytest.approx(
        [1259, np.nan, 1975], nan_ok=True
    )


def test_whatever_is_left_out_is_listed(read):
    notes = read("A title\n" + CLEAN + "Total,4522,19\n").attrs["notes"]
    assert notes == [
        "Row 1 was left out (above the header): A title",
        "Row 6 was left out (a total): Total 4522 19",
    ]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            CLEAN.replace("2015", "2014"),
            "row 4, column 'year': the year 2014 stands twice .also in row 3",
        ),
        (CLEAN.replace("1288", "-1288"), "row 3, column 'cases': -1288 is negative"),
        (CLEAN.replace("1288", "12o8"), "row 3, column 'cases': '12o8' is not a number"),
        (CLEAN.replace(",2\n", ",<5\n"), "row 3, column 'deaths': '<5' is not a number"),
        (CLEAN.replace("1288", "inf"), "row 3, column 'cases': 'inf' is not a number"),
        (CLEAN.replace("2014", "2O14"), "row 3, column 'year': '2o14' is not a year"),
        (CLEAN.replace("2014", ""), "row 3, column 'year': '' is not a year"),
        (CLEAN.replace("2015", "last"), "row 4, column 'year': 'last' is not a year"),
        (CLEAN.replace("2015", "2013-2015"), "row 4, column 'year': '2013-2015' is not a year"),
        (CLEAN.replace("1288", "1,288"), "row 3, column 4: a number stands beyond"),
        (CLEAN.replace("1288", '"1288'), "row 3: a quotation mark"),
        (CLEAN.replace("1288", "1.288"), "row 3, column 'cases': '1.288' could be 1.288 or 1288"),
        (
            SEMI.replace("1288", "1,288").replace(";3", ";3,5"),
            "row 3, column 'cases': '1,288' could be",
        ),
        (CLEAN.replace("deaths", "Cases"), "'cases' stands twice"),
        (with_years("2013-01", "2013-02", "2013-03"), "row 3, .*several dates.*monthly"),
        ("year,month,cases\n2013,1,5\n2013,2,7\n", "row 3, .*monthly"),
        (
            "country,year,cases\nChad,2013,5\nMali,2014,7\n",
            "row 3, column 'country': .*choose one with country=",
        ),
        (CLEAN.replace("2015", "2015: provisional"), "row 4, column 'year': .* is not a year"),
        (CLEAN + "year,deaths,cases\n2016,1,900\n", "row 5: a second header"),
        ("2013,1259\n2014,1288\n", "no header"),
        ("year,cases\n", "no header"),
        ("\n\n", "empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0\0\xff", "not a table"),
        (b"\xd0\xcf\x11\xe0 old", "save it as .xlsx"),
        (b"PK\x03\x04 broken", "not a readable .xlsx"),
    ],
    ids=range(25),
)
def test_refusals_name_the_file_and_the_place(read, content, message):
    with pytest.raises(ValueError, match=f"table.csv.*{message}"):
        read(content)


def test_a_quantity_called_total_is_kept_when_years_run_across(read):
    assert list(read("Year,2013,2014\nTotal cases,5,6\nDeaths,1,2\n")) == ["total cases", "deaths"]


def test_a_row_without_a_place_is_not_lost_when_one_is_chosen(read):
    with pytest.raises(ValueError, match="row 3, column 'District': no place is named"):
        read("Year,District,Cases\n2013,Fiche,12\n2014,,7\n", country="Fiche")


def test_the_decimal_mark_can_be_given(read):
    text = SEMI.replace("1288", "1.288")
    assert (read(text, decimal=",").cases[2014], read(text, decimal=".").cases[2014]) == (
        1288,
        1.288,
    )


def test_sums_that_fail_are_reported_not_refused(read):
    with pytest.warns(
        tb.TableWarning, match="In 2014 the outcomes add up to 1289, but there are 1288"
    ):
        assert tb.read_cases(ROOT / "data/north_shoa.csv").recovered.sum() == 8801
    with pytest.warns(tb.TableWarning, match="cases add up to 4522"):
        read(CLEAN + "Total,4000,19\n")


def test_the_printed_table_differs_from_ours_only_in_its_years(north_shoa):
    path = ROOT / "data/north_shoa_as_printed.csv"
    with pytest.raises(ValueError, match=r"row 6.*2016 stands twice"):
        tb.read_cases(path)
    assert pd.read_csv(path, index_col=0).to_numpy().tolist() == north_shoa.to_numpy().tolist()


COUNTRIES = '"country","iso2","iso3","year","c_newinc","other"\n' + "".join(
    f"{place},{year},{count},x{year}\n"
    for place, count in (("Namibia,NA,NAM", 7), ("Côte d’Ivoire,CI,CIV", 9))
    for year in (2013, 2014)
)
BANK = (
    '\ufeff"Data Source","Indicators",\n\n"Updated","2018-01-25",\n\n'
    '"Country Name","Country Code","Indicator Name","Indicator Code","2013","2014",\n'
    '"Namibia","NAM","People, total","POP","7","7",\n"Poorest: all","LDC","People, total","POP","1","2",\n'
)


@pytest.mark.parametrize(
    ("content", "country", "heading", "count"),
    [(COUNTRIES, "NA", "c_newinc", 7), (COUNTRIES, "cote d'ivoire", "C_NEWINC", 9), (BANK, "nam", "POP", 7),
     (BANK, "Namibia", "People, total", 7)],
    ids=range(4),
)  # fmt: skip
def test_one_country_of_many(read, content, country, heading, count):
    table = read(content, country=country, columns={"cases": heading})
    assert table.to_dict() == {"cases": {2013: count, 2014: count}}


@pytest.mark.parametrize(
    ("options", "message"),
    [({"country": "Namibbia"}, "Did you mean 'Namibia'"),
     ({"country": "NAM", "columns": {"cases": "c_new"}}, "Did you mean 'c_newinc'")],
)  # fmt: skip
def test_the_nearest_names_are_offered(read, options, message):
    with pytest.raises(ValueError, match=message):
        read(COUNTRIES, **options)


def workbook(path, **pages):
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    for title, rows in pages.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(path)
    return path


ROWS = [["Title"], [], [None, "Year", "Cases", "Deaths"], [None, datetime.date(2013, 7, 1), 1259, 3],
        [None, 2014, "1,288", 2.0], [None, "2015/16", 1975, 14], [None, "Total", "=SUM(C4:C6)"]]  # fmt: skip


def test_workbooks(tmp_path):
    pd.testing.assert_frame_equal(tb.read_cases(workbook(tmp_path / "a.xlsx", Data=ROWS)), EXPECTED)
    two = workbook(tmp_path / "b.xlsx", North=ROWS, South=ROWS[:5])
    with pytest.raises(ValueError, match="'North', 'South' each hold a table"):
        tb.read_cases(two)
    assert len(tb.read_cases(two, sheet="South")) == 2
    with pytest.raises(
        ValueError, match="sheet 'Data', row 8, column 'Cases': '=C6' is not a number"
    ):
        tb.read_cases(workbook(tmp_path / "c.xlsx", Data=[*ROWS, [None, 2016, "=C6", 1]]))


def test_size_limits(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(opening.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 50 MB"):
        tb.read_cases(tmp_path / "huge.csv")
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", "0" * 2_000_001)
    monkeypatch.setattr(sheets, "MAX_UNPACKED_BYTES", 2_000_000)
    with pytest.raises(ValueError, match="limit of 2 MB"):
        tb.read_cases(tmp_path / "packed.xlsx")


@pytest.mark.parametrize(
    ("name", "country", "heading", "expected"),
    [
        ("TB_notifications_2025-11-27.csv", "Ethiopia", "c_newinc", {2015: 135_951, 2024: 149_902}),
        ("TB_burden_countries_2025-11-27.csv", "ETH", "e_inc_num", {2015: 207_000}),
    ],
)
def test_who_files(name, country, heading, expected):
    table = tb.read_cases(outside(f"tables/{name}"), country=country, columns={"cases": heading})
    assert table.cases[list(expected)].to_dict() == expected


@pytest.mark.parametrize(
    "name", ["TB_burden_countries_2025-11-27.csv", "incidence-of-tuberculosis-sdgs.csv"]
)
def test_whole_files_against_pandas(name):
    path = outside(f"tables/{name}")
    theirs = pd.read_csv(path).rename(columns=str.lower)
    theirs = theirs[theirs.iloc[:, 0] == "Namibia"].set_index("year")
    ours = tb.read_cases(path, country="Namibia")
    pd.testing.assert_frame_equal(ours, theirs[list(ours)], check_dtype=False)


def test_the_world_bank_file():
    path = outside("tables/API_SP.POP.TOTL_DS2_en_csv_v2.csv")
    theirs = pd.read_csv(path, skiprows=4, index_col=0).loc["Ethiopia", "1960":"2017"]
    ours = tb.read_cases(path, country="Ethiopia").iloc[:, 0]
    assert list(ours.index) == list(range(1960, 2018))
    assert ours.tolist() == pytest.approx(theirs.tolist(), nan_ok=True)


def rewritten(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts["xl/worksheets/sheet2.xml"]
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content.replace(old, new) if "sheet2" in name else content)
    return path


def test_a_formula_whose_result_is_empty_is_missing(tmp_path):
    path = workbook(tmp_path / "a.xlsx", Data=[["Year", "Cases"], [2013, 5], [2014, '=IF(1,"",2)']])
    table = tb.read_cases(rewritten(path, b'<c r="B3">', b'<c r="B3" t="str">'))
    assert table.cases.dropna().to_dict() == {2013: 5}
    assert list(table.index) == [2013, 2014]


def test_openpyxl_keeps_its_warnings_to_itself(tmp_path):
    extension = b'<extLst><ext uri="{CCE6A557-97BC-4B89-ADB6-D9C93CAAB3DF}"/></extLst></worksheet>'
    path = rewritten(workbook(tmp_path / "a.xlsx", Data=ROWS), b"</worksheet>", extension)
    with pytest.warns(UserWarning, match="Data Validation"):
        openpyxl.load_workbook(path)
    pd.testing.assert_frame_equal(tb.read_cases(path), EXPECTED)


def test_more_real_exports():
    options = {"country": "ETH", "where": {"age_group": "all", "sex": "a", "risk_factor": "all"}}
    ages = outside("tables/TB_burden_age_sex_2025-09-23.csv")
    assert tb.read_cases(ages, **options).best.to_dict() == {2023: 188_000}
    with pytest.raises(ValueError, match=re.escape(f"where={options['where']}")):
        tb.read_cases(ages, country="ETH")
    states = tb.read_cases(outside("tables/cdc_tuberculosis.csv"), country="Alabama")
    assert states["no. of tb cases"].tolist() == [87, 72, 92]
    with pytest.warns(tb.TableWarning, match="only a part of 2024"):
        india = tb.read_cases(outside("tables/india_parliament_answer.csv"))
    assert india["tb cases"].dropna().tolist() == [2_135_830, 2_422_121, 2_552_257]
    with pytest.warns(tb.TableWarning, match="only a part of"):
        malawi = tb.read_cases(outside("tables/dhis2_monthly_export.csv"), period="year").iloc[:, 0]
    assert (malawi[2015], list(malawi.index[malawi.isna()])) == (41_439, [2017, 2019, 2020])


# The same forms as the real files above, with invented numbers, for machines without those files.

WHO = (
    '"country","iso2","iso3","iso_numeric","g_whoregion","year","new_sp","c_newinc","e_inc_100k","e_inc_num"\n'
    '"Ethiopia","ET","ETH","231","AFR",2014,,1010,12,1500\n'
    '"Ethiopia","ET","ETH","231","AFR",2015,,1020,9.5,1400\n'
    '"Namibia","NA","NAM","516","AFR",2014,30,,0.07,60\n'
    '"Namibia","NA","NAM","516","AFR",2015,,44,3.1,50\n'
    '"China, Macao SAR","MO","MAC","446","WPR",2015,1,2,3,4\n'
)
OUR_WORLD_IN_DATA = (
    "Entity,Code,Year,Estimated incidence of all forms of tuberculosis\n"
    "Africa,,2014,11\nAfrica,,2015,12\nNamibia,NAM,2014,21\nNamibia,NAM,2015,7.5\nWorld,OWID_WRL,2014,31\n"
)


@pytest.mark.parametrize(
    ("country", "heading", "expected"),
    [("Ethiopia", "c_newinc", [1010, 1020]), ("ETH", "e_inc_num", [1500, 1400])],
)
def test_the_form_of_who_files(read, country, heading, expected):
    table = read(WHO, country=country, columns={"cases": heading})
    assert table.cases.to_dict() == dict(zip([2014, 2015], expected, strict=True))


@pytest.mark.parametrize(
    ("content", "width"), [(WHO, 4), (OUR_WORLD_IN_DATA, 1)], ids=["WHO", "Our World in Data"]
)
def test_the_form_of_whole_files_against_pandas(read, content, width):
    theirs = pd.read_csv(io.StringIO(content)).rename(columns=str.lower)
    theirs = theirs[theirs.iloc[:, 0] == "Namibia"].set_index("year").iloc[:, -width:]
    pd.testing.assert_frame_equal(read(content, country="Namibia"), theirs, check_dtype=False)


def test_the_form_of_a_who_file_long_enough_to_be_sifted(read):
    others = "".join(
        f'"{"Elsewhere " * 20}","XX","XXX","999","EUR",{1980 + row % 40},1,2,3,4\n'
        for row in range(5000)
    )
    heading, _, rows = WHO.partition("\n")
    content = f"{heading}\n{others}{rows}"
    assert len(content) > sheets._LONG
    table = read(content, country="Ethiopia", columns={"cases": "c_newinc"})
    assert table.cases.to_dict() == {2014: 1010, 2015: 1020}


def test_the_form_of_the_world_bank_file(read):
    content = BANK.replace('"2014",', '"2014","2015",').replace('"7","7",', '"7","8","",')
    table = read(content, country="Namibia")
    assert list(table.index) == [2013, 2014, 2015]
    assert table.iloc[:, 0].tolist() == pytest.approx([7, 8, np.nan], nan_ok=True)


def test_the_form_of_whos_file_by_age_and_sex(read):
    content = '"country","iso2","iso3","iso_numeric","year","measure","unit","age_group","sex","risk_factor","best","lo","hi"\n'
    groups = itertools.product(["0-14", "15plus", "all"], "afm", ["alc", "all"])
    for number, (age, sex, risk) in enumerate(groups, 1):
        for place in ('"Chad","TD","TCD","148"', '"Ethiopia","ET","ETH","231"'):
            content += f'{place},2023,"inc","num","{age}","{sex}","{risk}",{100 * number},0,9000\n'
    where = {"age_group": "all", "sex": "a", "risk_factor": "all"}
    assert read(content, country="ETH", where=where).best.to_dict() == {2023: 1400}
    with pytest.raises(ValueError, match=re.escape(f"where={where}")):
        read(content, country="ETH")


def test_the_form_of_states_under_two_quantities_by_year(read):
    content = (
        ",No. of TB cases,,,TB incidence,,\nU.S. jurisdiction,2019,2020,2021,2019,2020,2021\n"
        'Total,"1,010","1,120","1,230",1.5,1.6,1.7\n'
        "Alabama,10,20,30,0.25,0.5,0.75\n"
        'Texas,"1,000","1,100","1,200",3.1,3.2,3.3\n'
    )
    assert read(content, country="Alabama").to_dict("list") == {
        "no. of tb cases": [10, 20, 30],
        "tb incidence": [0.25, 0.5, 0.75],
    }


def test_the_form_of_years_with_their_months_and_the_last_unfinished(read):
    content = (
        "Year,TB Cases,TB Deaths\n2021 (January to December),500,50\n"
        "2022 (January to December),600,40\n2023 (January to June),300,20\n"
    )
    with pytest.warns(tb.TableWarning, match="only a part of 2023"):
        assert read(content)["tb cases"].dropna().to_dict() == {2021: 500, 2022: 600}


def test_the_form_of_a_monthly_dhis2_export_with_gaps(read):
    content = (
        "periodid,periodname,periodcode,perioddescription,Cases East Clinic,Cases Shut Clinic\n"
    )
    for month in pd.period_range("2015-01", "2017-12", freq="M"):
        code = month.strftime("%Y%m")
        cases = "" if code == "201603" else month.month
        if code != "201707":
            content += f"{code},{month.strftime('%b-%y')},{code},,{cases},\n"
    with pytest.warns(tb.TableWarning, match="only a part of"):
        clinic = read(content, period="year")["cases east clinic"]
    assert clinic.to_dict() == pytest.approx({2015: 78, 2016: np.nan, 2017: np.nan}, nan_ok=True)


@pytest.mark.parametrize(("cell", "number"), [("007", 7), ("010", 10), ("9" * 25, 1e25)])
def test_plain_figures_are_decimal_and_do_not_overflow(read, cell, number):
    assert read(f"year,cases\n2019,{cell}\n2020,1\n").cases.tolist() == pytest.approx([number, 1])


def test_two_figures_in_one_cell_are_no_number(read):
    with pytest.raises(tb.TableError, match="row 2, column 'cases'"):
        read('year,cases\n2019,"12\n7"\n2020,1\n')


def test_a_missing_file_can_be_caught_as_either_error(tmp_path):
    with pytest.raises(FileNotFoundError) as refusal:
        tb.read_cases(tmp_path / "absent.csv")
    assert isinstance(refusal.value, tb.TableError)
