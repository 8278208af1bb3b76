// The exam and its faults, for the type checker.

interface Fault { legitimate: boolean }

interface ExamScenario { id: string; title: string; rule: string; description: string; correct_client: string }
interface ExamState {
  unavailable?: string; url: string; scenarios: ExamScenario[]; report: CheckReport;
  sitting?: { id: string; url: string; next: string; last?: string; settled: boolean };
}
