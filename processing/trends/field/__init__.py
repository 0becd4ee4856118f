"""What the first days and months of a record can say. docs/first-answers.md gives the methods.

`suns` is irradiance over 1000 W/m², and `days` numbers each sample's day, in order.
"""
