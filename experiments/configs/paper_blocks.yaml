# Two independent modules, each with half of the entropy.
units: 20
entropy: [-20, -20]
mask: blocks
modules: 2
