"""The experiments of section 6 of Dottin and Khan (IWCMC 2009), and its claims put to the test."""
