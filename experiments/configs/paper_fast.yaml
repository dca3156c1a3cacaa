# The paper's main problem: its feature in 10 units, with a response time of at most 1.11.
units: 10
entropy: -10
r_min: -0.1
