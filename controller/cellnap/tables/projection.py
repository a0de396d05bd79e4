"""Latitude and longitude on a flat map."""

import numpy as np

from cellnap.model import Floats

_EARTH_RADIUS_M = 6_371_008.8


def project(lat_deg: Floats, lon_deg: Floats) -> tuple[Floats, Floats]:
    """Metres east and north of the points' centre, by the azimuthal equidistant projection."""
    lat, lon = np.radians(lat_deg), np.radians(lon_deg)
    # Averaging directions, not angles, keeps the centre right across the date line.
    points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    x, y, z = points.mean(axis=0)
    lat0, lon0 = np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)
    east = np.cos(lat) * np.sin(lon - lon0)
    north = np.cos(lat0) * np.sin(lat) - np.sin(lat0) * np.cos(lat) * np.cos(lon - lon0)
    up = np.sin(lat0) * np.sin(lat) + np.cos(lat0) * np.cos(lat) * np.cos(lon - lon0)
    distance_m = _EARTH_RADIUS_M * np.arctan2(np.hypot(east, north), up)
    bearing = np.arctan2(east, north)
    return distance_m * np.sin(bearing), distance_m * np.cos(bearing)
