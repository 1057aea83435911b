"""--borrow: scores from other studies, as extra predictors."""
