"""What people's answers say about a whole set of items, and how many answers that takes.

- `cells` groups items by a model's guess, and `means` estimates a mean score with its interval.
- `design` weighs items that were not equally likely to be asked, and `agreement` has Krippendorff's alpha.
- `margin` says how many answers an interval still needs, and `replay` tries that rule on recorded answers.
"""
