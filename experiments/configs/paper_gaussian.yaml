# The appendix: correlated Gaussian input, at the entropy where the ideal-gas law gives E = 2.
units: 5
correlation: 0.4
entropy: -2.908601371128875
r_min: -0.55
