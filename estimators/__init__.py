"""Pure numerics: frames, filters, estimators, commissioning and scores."""
