# 600 trials that know nothing of the feature, with almost no speed limit. See trials.csv.
units: 10
entropy: -10
r_min: -0.99999
trials: 600
start: random
