export const poolFields = {};
