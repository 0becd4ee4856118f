"""The sun's height, roughly: enough to tell day from night without loading pvlib."""

import math

_J2000 = 946_728_000.0


def sun_elevation(time: float, latitude: float, longitude: float) -> float:
    """Degrees above the horizon at a Unix time, within 0.1° and without refraction.

    Reference: Michalsky 1988, Solar Energy 40(3), the Astronomical Almanac's algorithm.
    """
    days = (time - _J2000) / 86_400
    anomaly = math.radians(357.528 + 0.9856003 * days)
    ecliptic = math.radians(
        280.460 + 0.9856474 * days + 1.915 * math.sin(anomaly) + 0.020 * math.sin(2 * anomaly)
    )
    obliquity = math.radians(23.439 - 4e-7 * days)
    declination = math.asin(math.sin(obliquity) * math.sin(ecliptic))
    ascension = math.atan2(math.cos(obliquity) * math.sin(ecliptic), math.cos(ecliptic))
    hour_angle = math.radians(280.46062 + 360.98564737 * days + longitude) - ascension
    north = math.radians(latitude)
    sine = math.sin(north) * math.sin(declination)
    sine += math.cos(north) * math.cos(declination) * math.cos(hour_angle)
    return math.degrees(math.asin(max(-1.0, min(sine, 1.0))))


def level_at(latitude: float, longitude: float, tilt: float, azimuth: float) -> tuple[float, float]:
    """The latitude and longitude at which the ground is parallel to a tilted plane, in degrees.

    The sun's elevation there is its angle above that plane.
    """
    north, arc, bearing = map(math.radians, (latitude, tilt, azimuth))
    sine = math.sin(north) * math.cos(arc) + math.cos(north) * math.sin(arc) * math.cos(bearing)
    across = math.cos(north) * math.cos(arc) - math.sin(north) * math.sin(arc) * math.cos(bearing)
    east = math.atan2(math.sin(bearing) * math.sin(arc), across)
    return math.degrees(math.asin(max(-1.0, min(sine, 1.0)))), longitude + math.degrees(east)
