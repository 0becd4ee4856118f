"""What can be wrong with a record, each found from the numbers alone.

A series of `logs` holds the natural logarithm of a corrected value, so its differences are
fractions. None of the checks needs the site's position: each compares a year with the others.
"""
