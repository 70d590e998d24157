"""What each picture shows, as plain values. `report/plots/` and the R package only draw them."""
