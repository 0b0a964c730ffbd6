-- The fit of mean N_E = C1 + C2 ln N_d for each system, beside 1/h.
-- $min_nodes = 0: leave out smaller networks
SELECT map, params, method, count(*) AS runs,
    regr_intercept(mean, ln(n_nodes)) AS C1,
    regr_slope(mean, ln(n_nodes)) AS C2,
    CASE WHEN map = 'standard' AND K > 4 THEN 1 / ln(K / 2)
         WHEN map = 'cat' THEN 1 / ln((3 + sqrt(5)) / 2) END AS inverse_h
FROM runs JOIN erdos USING (run_id)
WHERE is_default AND n_nodes >= $min_nodes
GROUP BY map, K, L, params, method, folded
HAVING count(DISTINCT n_nodes) > 1
ORDER BY map, K, L, params, method;
