-- The power law of the link weights, with the range that it was fitted on.
-- $K = NULL: only a K within 0.005 of this
SELECT run_id, params, M, exponent, exponent_error, prefactor, fit_low, fit_high
FROM runs JOIN weights USING (run_id)
WHERE exponent IS NOT NULL AND ($K IS NULL OR abs(K - $K) < 0.005)
ORDER BY map, K, L, params, M, run_id, fit_low;
