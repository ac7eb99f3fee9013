import js from '@eslint/js';
import globals from 'globals';
import typescript from 'typescript-eslint';

/** The folders that each folder may import. `cli` may import any. */
const MAY_IMPORT = {
  policy: [],
  operation: ['policy'],
  workflows: ['policy', 'operation'],
  activities: ['policy', 'operation', 'client'],
  client: ['policy', 'operation'],
  worker: ['policy', 'operation', 'client', 'activities', 'workflows'],
  bridge: ['policy', 'operation', 'client'],
  connectors: ['policy', 'operation'],
  console: ['client'],
  dev: [],
  examples: [],
};
/** The files of `operation` that are deterministic and free of I/O. */
const FOR_WORKFLOWS = [
  'activity-shapes',
  'attempts',
  'error-codes',
  'errors',
  'letter',
  'letter-shapes',
  'limits',
  'outcome',
  'settle',
  'shapes',
  'wire',
];

const ALSO_BARRED = {
  policy: [{ regex: '^[^.]', message: 'policy is pure: it imports no package.' }],
  workflows: [
    {
      regex: `^\\.\\./operation/(?!(${FOR_WORKFLOWS.join('|')})$)`,
      allowTypeImports: true,
      message: 'Workflow code must be deterministic.',
    },
  ],
};

const directions = Object.entries(MAY_IMPORT).map(([folder, allowed]) => {
  const barred = [...Object.keys(MAY_IMPORT), 'cli', 'index'].filter(
    (other) => other !== folder && !allowed.includes(other),
  );
  const patterns = [
    {
      regex: `^(\\.\\./)+(${barred.join('|')})(/|$)`,
      message: `${folder} may import ${allowed.join(', ') || 'no other folder'}.`,
    },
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
  { ignores: ['dist', '.dogged', '**/node_modules'] },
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
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-floating-promises': 'error',
    },
  },
  ...directions,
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
