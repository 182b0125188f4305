import csv
import dataclasses
import subprocess
import sys

import matplotlib
import numpy as np
import pytest
from matplotlib.colors import rgb_to_hsv, to_rgb

from tests.analysis.synthetic import HELIUM, decay, write_metrics, write_run
from vmcspring import analysis
from vmcspring.__main__ import main
from vmcspring.analysis.style import COLOURS, SPARE_COLOURS
from vmcspring.analysis.tables import markdown_table
from vmcspring.storage import Result

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")
PNG = b"\x89PNG"


def draw(*folders, **options):
    curves = analysis.compare_runs([folder.path for folder in folders], window=1)
    return analysis.convergence_figure(curves, **options)


def legend(figure):
    return [text.get_text() for text in figure.axes[1].get_legend().get_texts()]


def test_the_error_is_drawn_in_millihartree_with_chemical_accuracy(tmp_path):
    run = write_run(tmp_path / "a", HELIUM + np.array([0.1, 0.01, -0.002]))
    energy, variance = draw(run).axes
    above, below, accuracy = energy.lines
    np.testing.assert_allclose(above.get_ydata(), [100, 10, np.nan])
    assert (below.get_linestyle(), below.get_ydata()[-1]) == (":", pytest.approx(2))
    assert accuracy.get_ydata()[0] == pytest.approx(1000 / 627.5095, rel=1e-4)
    assert energy.get_yscale() == variance.get_yscale() == "log"


def test_wall_time_leaves_out_compilation(tmp_path):
    run = write_run(tmp_path / "a")
    write_metrics(run, "train", energy=decay(3), variance=1.0, seconds=[50.0, 2.0, 2.0])
    np.testing.assert_allclose(draw(run, by="time").axes[0].lines[0].get_xdata(), [2, 4, 6])


@pytest.mark.parametrize("figure_of", [analysis.convergence_figure, analysis.q_figure])
def test_all_panels_share_one_unit_of_time(tmp_path, figure_of):
    run = write_run(tmp_path / "a")
    write_metrics(run, "train", energy=decay(3), variance=1.0, q=2.0, seconds=2.0)
    (quick,) = analysis.compare_runs([run.path], window=1)
    slow = dataclasses.replace(quick, panel="slow", seconds=100 * quick.seconds)
    labels = {axes.get_xlabel() for axes in figure_of([quick, slow], by="time").axes}
    assert labels == {"Wall time without compilation (min)"}


def test_seeds_make_a_band_and_optimizers_keep_their_colours(tmp_path):
    seeds = [
        write_run(tmp_path / f"a_seed{seed}", np.full(5, HELIUM + error), changes={"seed": seed})
        for seed, error in enumerate([0.01, 0.03])
    ]
    kfac = write_run(tmp_path / "b", decay(), changes={"train.optimizer": "kfac", "seed": 2})
    figure = draw(kfac, *seeds)
    first, second, _ = figure.axes[0].lines
    assert legend(figure) == ["b", "a (2 seeds)", "chemical accuracy"]
    assert (first.get_color(), second.get_color()) == (COLOURS["kfac"], COLOURS["spring"])
    np.testing.assert_allclose(second.get_ydata(), 20)
    band = figure.axes[0].collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == pytest.approx((10, 30))


def test_runs_of_one_name_are_told_apart_by_path(tmp_path):
    runs = [write_run(tmp_path / parent / "run", decay()) for parent in "xy"]
    assert legend(draw(*runs))[:2] == ["x/run", "y/run"]


def test_each_system_has_a_row_and_needs_no_reference(tmp_path):
    other = write_run(tmp_path / "b", decay(), changes={"system.molecule": "H 0 0 0; H 0 0 3"})
    axes = draw(write_run(tmp_path / "a", decay()), other).axes
    assert [axes[0].get_ylabel(), axes[2].get_ylabel()] == ["Energy error (mHa)", "Energy (Ha)"]


def test_a_blow_up_does_not_flatten_the_rest(tmp_path):
    run = write_run(tmp_path / "a", np.append(decay(), [1e6, 1e20, np.nan]))
    assert draw(run).axes[0].get_ylim()[1] < 1e4


def test_an_early_change_of_sign_does_not_hide_the_end_of_a_curve(tmp_path):
    errors = np.append(-0.01, np.geomspace(0.1, 1e-4, 100))
    assert 0.05 < draw(write_run(tmp_path / "a", HELIUM + errors)).axes[0].get_ylim()[0] < 0.1


def test_names_stay_text(tmp_path):
    name = r"_a $\bad{$ b"
    figure = draw(write_run(tmp_path / "a", decay(), changes={"name": name}))
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        analysis.save_figure(figure, tmp_path / "a.svg")
    assert f">{name}<" in (tmp_path / "a.svg").read_text()


def test_curves_survive_their_file_and_hold_no_formula(tmp_path):
    (curve,) = analysis.compare_runs([write_run(tmp_path / "a", [*decay(9), np.nan]).path])
    curve = dataclasses.replace(curve, label='=SUM(1,"2")', panel="'η", diverged=True)
    analysis.write_curves([curve], tmp_path / "curves.csv")
    (row, *_) = csv.DictReader((tmp_path / "curves.csv").read_text().splitlines())
    assert row["label"] == "'" + curve.label
    (read,) = analysis.read_curves(tmp_path / "curves.csv")
    assert (read.label, read.panel, read.diverged) == (curve.label, curve.panel, True)
    np.testing.assert_allclose(read.energy, curve.energy, atol=1e-8)


def test_markdown_cells_cannot_break_the_table():
    lines = markdown_table(["name", "empty"], [["a|b\n*c* _d e_f", ""]]).splitlines()
    assert lines[2:] == [r"| a\|b \*c\* \_d e_f |"]


@pytest.mark.parametrize(
    ("phase", "energy"),
    [("inference", decay(9)), ("train", [HELIUM]), ("preliminary", [np.nan] * 3)],
)
def test_a_run_draws_whatever_it_has(tmp_path, phase, energy):
    folder = write_run(tmp_path / "a", energy, phase)
    analysis.draw_run_figures(folder)
    assert folder.convergence_figure.read_bytes().startswith(PNG)
    assert not folder.density_figure.exists()


def test_a_run_draws_pretraining_and_density(tmp_path):
    folder = write_run(tmp_path / "a", changes={"system.molecule": "LiH"})
    analysis.draw_run_figures(folder)
    assert not folder.convergence_figure.exists()
    write_metrics(folder, "pretrain", loss=[1.0, 0.1, np.nan])
    density = {"value": [[1, 2], [2, 1]], "error": [[0.1, 0.1]] * 2, "edges": [0, 1, 2]}
    folder.write_result(Result("", -8.0, 0.1, observables={"radial_density": density}))
    analysis.draw_run_figures(folder)
    assert folder.convergence_figure.read_bytes().startswith(PNG)
    assert folder.density_figure.read_bytes().startswith(PNG)


def test_the_command_draws_a_live_run_without_jax_or_pyplot(tmp_path):
    run, idle = write_run(tmp_path / "a", decay()), write_run(tmp_path / "b")
    with (run.path / "train" / "metrics.csv").open("a") as file:
        file.write("101,-2.9")
    code = "import sys; from vmcspring.__main__ import main; "
    code += "main(['plot', *sys.argv[1:]]); print(*sys.modules)"
    arguments = [run.path, idle.path, f"--output={tmp_path / 'a.pdf'}"]
    done = subprocess.run([sys.executable, "-c", code, *arguments], capture_output=True, text=True)
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    assert "b has no energies yet" in done.stderr
    assert not {"jax", "matplotlib.pyplot"} & set(done.stdout.split())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a", "--output"),
        ("a --output=x.doc", ".png, .pdf or .svg"),
        ("missing --output=x.png", "does not exist"),
        ("idle --output=x.png", "no curves"),
        ("a/train/metrics.csv --output=x.png", "not the curves.csv"),
        ("a a/config.json --output=x.png", "not a run folder"),
        ("a --output=x.png --window=0", "at least 1"),
        ("a --output=x.png --reference=nan", "hartree"),
        ("a --output=x.png --show=cost --by=time", "no effect"),
    ],
)
def test_bad_input(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    write_run(tmp_path / "a", decay(5))
    write_run(tmp_path / "idle")
    assert main(["plot", *arguments.split()]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "x.png").exists()


def test_an_own_optimizers_colour_is_no_shade_of_kfacs():
    lightness_aside = [rgb_to_hsv(to_rgb(colour))[:2] for colour in SPARE_COLOURS]
    kfac = rgb_to_hsv(to_rgb(COLOURS["kfac"]))[0]
    assert all(abs(hue - kfac) > 0.15 or saturation == 0 for hue, saturation in lightness_aside)
    assert not set(SPARE_COLOURS) & set(COLOURS.values())


def test_the_energy_axis_fits_the_data(tmp_path):
    far = draw(write_run(tmp_path / "a", HELIUM + np.linspace(0.4, 0.2, 50)))
    low, high = far.axes[0].get_ylim()
    assert 150 < low < 200 and 400 < high < 500 and "below the axis" in legend(far)[-1]
    changes = {"system.molecule": "H 0 0 0; H 0 0 3"}
    low, high = (
        draw(write_run(tmp_path / "b", np.linspace(0, -1, 50), changes=changes)).axes[0].get_ylim()
    )
    assert -1.1 < low < -1 and 0 < high < 0.1


def test_one_outlier_lifts_no_window_of_the_variance_but_a_lasting_rise_does(tmp_path):
    run, variance = write_run(tmp_path / "a"), np.repeat([0.1, 50.0], [300, 100])
    variance[[100, 101, 200]] = 1000, 30, np.nan
    write_metrics(run, "train", energy=decay(400), variance=variance)
    (curve,) = analysis.compare_runs([run.path], window=40)
    np.testing.assert_allclose(curve.variance[curve.iteration <= 300], 0.1)
    np.testing.assert_allclose(curve.variance[curve.iteration > 340], 50)
