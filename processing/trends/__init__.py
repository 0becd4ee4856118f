"""Long-term trends, as pure functions. docs/analysis.md gives the methods.

Series and tables are indexed by the site's standard time, with no zone and in order, and their
columns are named as in the store. A rate is in %/year of the initial value; a loss is negative.
"""
