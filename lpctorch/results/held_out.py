"""New rows as inputs of their own, on which a fitted network can be measured."""

from dataclasses import replace

import numpy as np

from lpctorch.arrays import Array
from lpctorch.errors import InputError, warn
from lpctorch.inputs import Inputs, Samples, doubts
from lpctorch.inputs.rows import rows_of
from lpctorch.results.portable import PortableNetwork

CONTEXT = 20_000  # fitted rows beside which the new ones are judged, since those may be few


def held_out_inputs(
    network: PortableNetwork,
    fitted: Inputs | None,
    x: Array,
    drop_outliers: bool,
    recenter: bool = False,
    rescale: bool = False,
) -> Samples:
    """The usable rows of x as the network receives them, with the noise floor of the `fitted`."""
    rows = rows_of(x, network.names, network.mask.units)
    numbers = np.arange(rows.length)
    values = network.read(rows, numbers)
    numbers = numbers[network.usable(rows, numbers, values)]
    if not len(numbers):
        raise InputError("every row is marked bad or has a missing value. Use other rows.")
    if unusable := rows.length - len(numbers):
        warn(f"left out {unusable} of {rows.length} held-out rows, as marked bad or incomplete.")
    if drop_outliers:
        own = values[numbers].cpu().numpy()
        context = own[:0]
        if isinstance(fitted, Samples) and not (recenter or rescale):
            context = fitted.decode(fitted.at_hand()[-CONTEXT:]).cpu().numpy()
        places = doubts.Places(numbers.tolist(), network.names, None, noun="held-out row")
        numbers = np.delete(numbers, doubts.outliers_after(context, own, places))
    values = values[numbers]
    network = network.adapted(values, recenter, rescale)
    kept = rows._replace(shape=tuple(values.shape), read=values.__getitem__)
    if rows.recording:
        kept = kept._replace(recording=replace(rows.recording, marked=np.zeros(len(values), bool)))
    for _ in network.run(kept, None, "the held-out energy"):  # for its warnings
        pass
    noise = fitted.noise if isinstance(fitted, Samples) else None
    return Samples.scaled(values, network.mean, network.scale, noise, network.names)
