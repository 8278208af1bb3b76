// The Learn page's walks through the extensions, for the type checker.

interface Extension { name: string; title: string; summary: string; flag: string; steps: Step[]; results?: StepResult[] }
interface Syllabus { extensions: Extension[] }
