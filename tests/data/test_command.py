import pytest


@pytest.fixture
def files(tmp_path):
    (tmp_path / "rate.csv").write_text(
        "DATE,RATE\n" + "".join(f"1990-{month:02}-01,{month}\n" for month in range(1, 8))
    )
    (tmp_path / "gdp.csv").write_text("date;GDP\n1990Q3;121,0\n1990Q2;110,0\n1990Q1;.\n")
    return tmp_path / "rate.csv", tmp_path / "gdp.csv"


def test_json_holds_the_quarterly_table(cli, files):
    finished = cli("data", *files, "--observe", "change=diff(GDP)", "--json")
    assert finished.json["dates"] == ["1990Q1", "1990Q2", "1990Q3"]
    assert finished.json["series"] == {
        "RATE": [2, 5, None],
        "GDP": [None, 110, 121],
        "change": [None, None, 11],
    }
    assert "incomplete in 1990Q3" in finished.err


def test_the_table_says_what_was_averaged(cli, files):
    lines = cli("data", *files, "--sample", "1990Q2:").out.splitlines()
    assert [line.split() for line in lines[3:5]] == [["1990Q2", "5", "110"], ["1990Q3", "-", "121"]]
    assert lines[-1] == "Quarterly means of monthly values: RATE."


def test_without_a_file_it_shows_the_bundled_series(cli):
    assert cli("data", "--sample", "1947:1947", "--json").json["series"]["GDPC1"][0] == 2182.68


def test_a_mistake_ends_with_a_message(cli, files):
    finished = cli("data", *files, "--sample", "1980Q1:1990Q2")
    assert (finished.status, finished.out) == (1, "")
    assert "outside the data, which cover 1990Q1 to 1990Q3" in finished.err
