# A response time within 1% of the least possible, for 0.08% more energy.
units: 10
entropy: -10
r_min: -0.01
