"""The records behind the manual's table of accuracy."""

import pytest

from benchmarks import accuracy

BEFORE = (
    "system,ecp,seed,above_mha,error_mha\nC,,0,1.20,0.39\nC,ccecp,0,0.45,0.36\nN,,0,0.30,0.38\n"
)


@pytest.fixture
def records(monkeypatch, tmp_path):
    def row(system, seed, *_):
        return {
            "system": system,
            "seed": seed,
            "above exact, mHa": "0.10",
            "error bar, mHa": "0.20",
        }

    monkeypatch.setattr(accuracy, "row", row)
    monkeypatch.setattr(accuracy, "RECORDS", tmp_path / "accuracy.csv")
    accuracy.RECORDS.write_text(BEFORE)
    return accuracy.RECORDS


def test_a_run_replaces_only_that_of_its_system_and_seed(records):
    accuracy.main(["--record", "--molecules=C", "--seeds", "0", "1", "--set=system.ecp=ccecp"])
    expected = BEFORE.replace("0.45,0.36", "0.10,0.20") + "C,ccecp,1,0.10,0.20\n"
    assert records.read_text() == expected


@pytest.mark.parametrize("flag", ["--effort=2", "--set=model.width=64"])
def test_other_settings_are_not_recorded_as_the_defaults(records, flag):
    with pytest.raises(SystemExit):
        accuracy.main(["--record", flag])
    assert records.read_text() == BEFORE
