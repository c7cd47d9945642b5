"""One estimate of the plant: validate, predict with one model, update one filter, and weigh the faults.

`estimator.py` is the way in, and `estimate.py` is what the rest of the controller reads.
"""
