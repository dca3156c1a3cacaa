# Twenty units, all connected.
units: 20
entropy: -40
