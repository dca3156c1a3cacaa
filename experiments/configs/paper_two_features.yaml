# Two features, 45 degrees apart.
units: 20
entropy: -40
features: 2
angle: 0.7853981633974483
