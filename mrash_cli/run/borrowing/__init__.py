"""--borrow and --joint: scores from other studies and other traits, as extra predictors."""
