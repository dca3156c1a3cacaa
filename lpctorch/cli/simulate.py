"""`lpctorch simulate`."""

import json
from typing import Any

import numpy as np

from lpctorch.arrays import as_tensor
from lpctorch.cli.printing import note, noting, say, table, tell
from lpctorch.errors import InputError
from lpctorch.inputs.named import as_direction
from lpctorch.model.dynamics import PAPER_STEP, Response, simulate_blocks
from lpctorch.results.view import NetworkView
from lpctorch.runs.folder import writable, write_table
from lpctorch.runs.networks import is_fitted, open_network
from lpctorch.runs.options import InputOptions
from lpctorch.runs.problems import Sources


def run(values: dict[str, Any]) -> int:
    if values["data"] and (is_fitted(values["paths"][0]) or not values["direction"]):
        raise InputError(
            "simulate switches one input on, and does not follow the rows of --data. For that, use "
            "lpctorch transform --step. For one input of your own, use --direction."
        )
    sources = Sources(InputOptions.of(values))
    with noting():
        subject = open_network(values["paths"][0], sources)
        direction, name = _stimulus(values, subject, sources)
    arguments = subject.mask, subject.blocks, direction, values["duration"]
    response = simulate_blocks(*arguments)
    noisy = simulate_blocks(*arguments, values["eta"], values["seed"]) if values["eta"] else None
    if response.step < PAPER_STEP:
        shortened = (
            f"the paper's step of {PAPER_STEP:g} would distort this network's response, so the "
            f"step is {response.step:.3g}."
        )
        note([shortened])
    unit = int(response.steady_state.abs().argmax())
    figures = {
        "input": name,
        "most_responsive_unit": unit if subject.names is None else subject.names[unit],
        "steady_output": float(response.steady_state[unit]),
        "noise_in_output": None
        if noisy is None
        else float((noisy.states - response.states)[:, unit].std()),
        "response_time": subject.measures.response_time,
        "transient_time": subject.summary()["transient_time"],
        "settling_time": response.settling_time,
        "angular_frequency": response.frequency,
    }
    if values["json"]:
        say(json.dumps(figures, indent=2))
    else:
        figures["settling_time"] = response.settling_time or f"more than {response.times[-1]:.4g}"
        shown = {k: f"{v:.4g}" if isinstance(v, float) else v for k, v in figures.items()}
        table([[k.replace("_", " "), str(v)] for k, v in shown.items() if v is not None])
        say("The first two times are time constants. Settling to within 2% takes several of them.")
    if values["out"] is not None:
        _write(values, subject, response, noisy, name)
    return 0


def _stimulus(values: dict[str, Any], subject: NetworkView, sources: Sources) -> tuple[Any, str]:
    if values["direction"] is not None:
        table = sources.labelled(values["direction"], subject.names)
        placed = as_direction(table, subject.names, subject.mask.units)
        direction = as_tensor(placed, "direction")
        if subject.scale is not None and direction.numel() == len(subject.scale):
            direction = direction.flatten() / subject.scale
        return direction, values["direction"]
    stimuli, names = subject.stimuli()
    if not 0 <= values["feature"] < len(names):
        raise InputError(
            f"--feature is {values['feature']}, but the choices are 0 to {len(names) - 1}. "
            "For any other input, use --direction."
        )
    return stimuli[values["feature"]], names[values["feature"]]


def _write(
    values: dict[str, Any],
    subject: NetworkView,
    response: Response,
    noisy: Response | None,
    name: str,
) -> None:
    from lpctorch.plots.panels import plot_step_response
    from lpctorch.plots.style import canvas, literal, save

    folder = writable(values["out"])
    names = subject.names or [f"x{unit}" for unit in range(subject.mask.units)]
    for stem, each in (("response", response), ("response_noisy", noisy)):
        if each is not None:
            rows = np.column_stack([each.times, each.states]).tolist()
            write_table(folder / f"{stem}.csv", ["time", *names], rows)
    figure, (ax,) = canvas(1, 1, 6, 3.6)
    plot_step_response(ax, response, noisy=noisy, names=subject.names)
    ax.set_title(f"Step response to {literal(name)}")
    save(figure, folder / f"response.{values['format']}")
    tell(f"Saved in {folder}")
