"""What follows from stored profiles: rates, isotope effects, mechanisms and a supplement."""
