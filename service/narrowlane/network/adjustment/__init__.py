"""Adjust all stations' phases together with fixed ambiguities, beside the clock filter.

The adjustment gives corrections to the predicted orbits, the ambiguities from which the narrow-lane
FCBs are made, and the quality of each satellite's range. `node` joins the other modules.
"""
