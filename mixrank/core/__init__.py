"""What several methods share: rows, bins, moments, design variances and splits. No pandas here."""
