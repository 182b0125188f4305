from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from tests.analysis.synthetic import decay, write_run
from vmcspring import analysis

NOTEBOOKS = Path(__file__).parent.parent / "notebooks"


def execute(name, folder):
    """Run a notebook in `folder`, and return what it printed and how many figures it showed."""
    notebook = nbformat.read(NOTEBOOKS / name, as_version=4)
    client = NotebookClient(notebook, timeout=600, resources={"metadata": {"path": str(folder)}})
    client.execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    text = "".join(output.get("text", "") for output in outputs)
    return text, sum("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.parametrize("path", sorted(NOTEBOOKS.glob("*.ipynb")), ids=lambda path: path.name)
def test_notebooks_are_valid_and_stored_without_outputs(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells)


@pytest.mark.parametrize("source", ["committed", "runs"])
def test_the_curves_notebook(tmp_path, source):
    run = write_run(tmp_path / "runs" / "helium", decay())
    if source == "committed":
        file = tmp_path / "benchmarks/records/studies/committed/curves.csv"
        analysis.write_curves(analysis.compare_runs([run.path]), file)
    (tmp_path / "notebooks").mkdir()
    text, figures = execute("energy_curves.ipynb", tmp_path / "notebooks")
    assert f"{source}: 1 curves" in text
    assert figures == 2


def test_the_oxygen_notebook_falls_back_on_the_shipped_curves():
    text, figures = execute("oxygen.ipynb", NOTEBOOKS)
    assert "4 curves of O" in text and figures == 2


@pytest.mark.slow
def test_the_oxygen_notebook_trains_four_optimizers_from_one_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setenv("VMCSPRING_SCALE", "tiny")
    text, figures = execute("oxygen.ipynb", tmp_path)
    assert "4 curves of O" in text and figures == 2


@pytest.mark.slow
def test_the_tour(tmp_path, monkeypatch):
    monkeypatch.setenv("VMCSPRING_TINY_TOUR", "1")
    text, figures = execute("tour.ipynb", tmp_path)
    assert text.count("mHa from exact") == 2
    assert "Slope at the nucleus: " in text and "Slope at the nucleus: nan" not in text
    assert figures == 2
