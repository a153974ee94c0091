"""The area-level model of Fay and Herriot (1979), with regional, spatial and temporal effects.

`fit.fit_areas` is the way in, and `prediction.predict_areas` follows it. Arrays of the areas are (D, T), for D areas
and T periods; one survey round has T = 1.
"""
