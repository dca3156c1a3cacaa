# Two modules of 11 units that share two.
units: 20
entropy: -40
mask: overlapping
modules: 2
shared: 2
