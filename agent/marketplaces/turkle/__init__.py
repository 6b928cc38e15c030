"""A team's own Turkle. It has no crowd and moves no money: prices are shown, and settled by payroll."""
