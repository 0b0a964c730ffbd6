-- The decay rate gamma_1 and the relaxation time against size.
-- Runs appear once `spectrum` or `compare` has analysed them.
-- $map = NULL: only this map
-- $K = NULL: only a K within 0.005 of this
SELECT run_id, map, params, M, n_nodes, lambda_1, gamma_1, 1 / nullif(gamma_1, 0) AS relaxation
FROM runs JOIN spectrum USING (run_id)
WHERE NOT largest AND ($map IS NULL OR map = $map) AND ($K IS NULL OR abs(K - $K) < 0.005)
-- Every count of eigenvalues gives the same gap, so one analysis a run is enough.
QUALIFY row_number() OVER (PARTITION BY run_id ORDER BY requested) = 1
ORDER BY map, K, L, params, n_nodes, run_id;
