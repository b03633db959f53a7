export default ({ value }) => ({ value: { ...value, flagged: false } });
