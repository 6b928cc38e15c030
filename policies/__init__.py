"""The maths of pricing crowd work. No I/O and no clocks."""
