import js from '@eslint/js';
import globals from 'globals';
import typescript from 'typescript-eslint';

const PURE = ['core/policy', 'core/format', 'core/life'];
const CORE = [...PURE, 'core/runtime', 'core/operation', 'core/run', 'core/dead-letter'];

/** The folders that each folder may import. `cli` may import any. */
const MAY_IMPORT = {
  'core/policy': [],
  'core/format': ['core/policy'],
  'core/life': ['core/policy', 'core/format'],
  'core/runtime': PURE,
  'core/operation': [...PURE, 'core/runtime'],
  'core/run': [...PURE, 'core/runtime', 'core/operation'],
  'core/dead-letter': [...PURE, 'core/runtime', 'core/operation'],
  workflows: PURE,
  client: CORE,
  activities: [...CORE, 'client'],
  worker: [...CORE, 'client', 'activities', 'workflows'],
  bridge: [...CORE, 'client'],
  outbox: [...CORE, 'client'],
  connectors: CORE,
  console: ['client'],
  dev: [],
  examples: [],
};

const NO_NODE = { regex: '^node:', message: 'This runs in the workflow sandbox, which has no Node.' };
const ALSO_BARRED = {
  'core/policy': [{ regex: '^[^.]', message: 'core/policy imports no package.' }],
  'core/format': [NO_NODE],
  'core/life': [NO_NODE],
  workflows: [NO_NODE],
};

/** Inside `core`, a sibling is reached without that word. */
function pathTo(other, folder) {
  return folder.startsWith('core/') ? other.replace('core/', '') : other;
}

const directions = Object.entries(MAY_IMPORT).map(([folder, allowed]) => {
  const barred = [...Object.keys(MAY_IMPORT), 'cli', 'index'].filter(
    (other) => ![folder, ...allowed].some((each) => other === each || other.startsWith(`${each}/`)),
  );
  const patterns = [
    ...barred.map((other) => ({
      regex: `^(\\.\\./)+${pathTo(other, folder)}(/|$)`,
      // A user's workflow is typed by an operation, and a type leaves nothing in the bundle.
      allowTypeImports: folder === 'workflows' && other === 'core/operation',
      message: `${folder} may import ${allowed.join(', ') || 'no other folder'}.`,
    })),
    ...(folder === 'bridge' ? [] : [{ regex: '^kafkajs', message: 'Only bridge knows Kafka.' }]),
    ...(folder === 'examples' ? [] : [{ regex: '^dogged(/|$)', message: 'Import the file itself.' }]),
    ...(ALSO_BARRED[folder] ?? []),
  ];
  return {
    files: [`${folder}/**/*.ts`],
    rules: { '@typescript-eslint/no-restricted-imports': ['error', { patterns }] },
  };
});

export default typescript.config(
  { ignores: ['dist', '.dogged', 'docs/reference', '**/node_modules'] },
  js.configs.recommended,
  typescript.configs.recommended,
  {
    languageOptions: { globals: globals.node },
    rules: { '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }] },
  },
  {
    files: ['**/*.{ts,mts}'],
    ignores: ['test/**'],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      'no-restricted-syntax': [
        'error',
        {
          selector: 'AssignmentExpression:not(ExpressionStatement > *, ForStatement > *)',
          message: 'An assignment is a statement of its own.',
        },
      ],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-floating-promises': 'error',
    },
  },
  ...directions,
  {
    files: ['core/life/**/*.ts'],
    rules: {
      'no-restricted-globals': ['error', 'Promise', 'setTimeout'],
      'no-restricted-properties': [
        'error',
        { object: 'Date', property: 'now' },
        { object: 'Math', property: 'random' },
      ],
    },
  },
  {
    files: ['**/*.js'],
    languageOptions: { sourceType: 'commonjs' },
    rules: { '@typescript-eslint/no-require-imports': 'off' },
  },
  {
    files: ['test/**'],
    languageOptions: { globals: globals.jest },
    rules: {
      'no-restricted-properties': [
        'error',
        ...['it', 'test', 'describe'].flatMap((object) =>
          ['skip', 'only', 'todo'].map((property) => ({ object, property })),
        ),
      ],
    },
  },
);
