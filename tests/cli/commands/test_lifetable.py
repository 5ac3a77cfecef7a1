import pytest


def test_a_bundled_table(cli):
    words = ("lifetable", "us-1986-white-male", "--sex", "female", "--age", 60)
    assert cli(*words, "--json").json["life_expectancy"] == pytest.approx(22.82, abs=0.005)
    assert "Life expectancy at age 60 is 22.82 years." in cli(*words).out


def test_a_file_that_leaves_choices(cli, tmp_path):
    path = tmp_path / "rates.csv"
    path.write_text("Age,Female,Male\n80,0.1,0.2\n81,0.1,0.2\n")
    assert "--values" in cli("lifetable", path, status=2).err
    assert "'female', 'male'" in cli("lifetable", path, "--values", "mx", status=2).err
    words = ("lifetable", path, "--values", "mx", "--sex", "male")
    assert cli(*words, "--json").json["life_expectancy"] == pytest.approx(5)
    assert "starts at age 80" in cli(*words, "--age", 60, status=2).err
