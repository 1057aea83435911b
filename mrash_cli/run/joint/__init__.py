"""--joint and --env: several traits, or one trait's environments, in one model."""
