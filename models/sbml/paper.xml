<?xml version="1.0" encoding="UTF-8"?>
<!--
  The promoter of Albert's paper with two sites, three factors and three stages, as written by
  sbml_pathint.paper_model(2, 3, 3, seed=0).to_sbml().
  Amounts are numbers of molecules.
-->
<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
  <model name="Promoter with 2 sites and 3 factors, and 3 stages" substanceUnits="item" extentUnits="item">
    <notes>
      <p xmlns="http://www.w3.org/1999/xhtml">After J. Albert, Dimensionality reduction via path integration for computing mRNA distributions. Site i is x_i when empty and y_i_k when factor k is bound. Dissociation depends on both neighbours, every state has its own transcription rate R, and the stages m1, m2, ... interconvert at f and g.</p>
    </notes>
    <listOfCompartments>
      <compartment id="cell" spatialDimensions="3" size="1" units="litre" constant="true"/>
    </listOfCompartments>
    <listOfSpecies>
      <species id="x1" compartment="cell" initialAmount="1" substanceUnits="item" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="y1_1" compartment="cell" initialAmount="0" substanceUnits="item" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="y1_2" compartment="cell" initialAmount="0" substanceUnits="item" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="y1_3" compartment="cell" initialAmount="0" substanceUnits="item" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="x2" compartment="cell" initialAmount="1" substanceUnits="item" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="y2_1" compartment="cell" initialAmount="0" substanceUnits="item" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="y2_2" compartment="cell" initialAmount="0" substanceUnits="item" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="y2_3" compartment="cell" initialAmount="0" substanceUnits="item" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="m1" compartment="cell" initialAmount="43" substanceUnits="item" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="m2" compartment="cell" initialAmount="26" substanceUnits="item" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
      <species id="m3" compartment="cell" initialAmount="19" substanceUnits="item" hasOnlySubstanceUnits="true" boundaryCondition="false" constant="false"/>
    </listOfSpecies>
    <listOfParameters>
      <parameter id="alpha_1_1" value="0.0342808" constant="true"/>
      <parameter id="beta_1_1_0_0" value="0.00136876" constant="true"/>
      <parameter id="beta_1_1_0_1" value="0.00034219" constant="true"/>
      <parameter id="beta_1_1_0_2" value="0.00034219" constant="true"/>
      <parameter id="beta_1_1_0_3" value="0.00034219" constant="true"/>
      <parameter id="alpha_1_2" value="0.0114875" constant="true"/>
      <parameter id="beta_1_2_0_0" value="0.00831943" constant="true"/>
      <parameter id="beta_1_2_0_1" value="0.00207986" constant="true"/>
      <parameter id="beta_1_2_0_2" value="0.00207986" constant="true"/>
      <parameter id="beta_1_2_0_3" value="0.00207986" constant="true"/>
      <parameter id="alpha_1_3" value="0.092148" constant="true"/>
      <parameter id="beta_1_3_0_0" value="0.00645972" constant="true"/>
      <parameter id="beta_1_3_0_1" value="0.00161493" constant="true"/>
      <parameter id="beta_1_3_0_2" value="0.00161493" constant="true"/>
      <parameter id="beta_1_3_0_3" value="0.00161493" constant="true"/>
      <parameter id="alpha_2_1" value="0.0756547" constant="true"/>
      <parameter id="beta_2_1_0_0" value="0.00589262" constant="true"/>
      <parameter id="beta_2_1_1_0" value="0.00147316" constant="true"/>
      <parameter id="beta_2_1_2_0" value="0.00147316" constant="true"/>
      <parameter id="beta_2_1_3_0" value="0.00147316" constant="true"/>
      <parameter id="alpha_2_2" value="0.0941565" constant="true"/>
      <parameter id="beta_2_2_0_0" value="0.00834268" constant="true"/>
      <parameter id="beta_2_2_1_0" value="0.00208567" constant="true"/>
      <parameter id="beta_2_2_2_0" value="0.00208567" constant="true"/>
      <parameter id="beta_2_2_3_0" value="0.00208567" constant="true"/>
      <parameter id="alpha_2_3" value="0.0102465" constant="true"/>
      <parameter id="beta_2_3_0_0" value="0.00871664" constant="true"/>
      <parameter id="beta_2_3_1_0" value="0.00217916" constant="true"/>
      <parameter id="beta_2_3_2_0" value="0.00217916" constant="true"/>
      <parameter id="beta_2_3_3_0" value="0.00217916" constant="true"/>
      <parameter id="R_0_0" value="2.64569" constant="true"/>
      <parameter id="R_0_1" value="36.7531" constant="true"/>
      <parameter id="R_0_2" value="9.60713" constant="true"/>
      <parameter id="R_0_3" value="43.2958" constant="true"/>
      <parameter id="R_1_0" value="27.5316" constant="true"/>
      <parameter id="R_1_1" value="15.6859" constant="true"/>
      <parameter id="R_1_2" value="21.7117" constant="true"/>
      <parameter id="R_1_3" value="2.38766" constant="true"/>
      <parameter id="R_2_0" value="7.08988" constant="true"/>
      <parameter id="R_2_1" value="33.8606" constant="true"/>
      <parameter id="R_2_2" value="32.7123" constant="true"/>
      <parameter id="R_2_3" value="31.1539" constant="true"/>
      <parameter id="R_3_0" value="19.8002" constant="true"/>
      <parameter id="R_3_1" value="49.8633" constant="true"/>
      <parameter id="R_3_2" value="49.0609" constant="true"/>
      <parameter id="R_3_3" value="34.5916" constant="true"/>
      <parameter id="f1" value="0.342707" constant="true"/>
      <parameter id="g2" value="0.359801" constant="true"/>
      <parameter id="f2" value="0.225015" constant="true"/>
      <parameter id="g3" value="0.110793" constant="true"/>
      <parameter id="d" value="0.37467" constant="true"/>
    </listOfParameters>
    <listOfReactions>
      <reaction id="bind_1_1" reversible="false">
        <listOfReactants>
          <speciesReference species="x1" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="y1_1" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> alpha_1_1 </ci>
              <ci> x1 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="unbind_1_1" reversible="false">
        <listOfReactants>
          <speciesReference species="y1_1" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="x1" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="x2"/>
          <modifierSpeciesReference species="y2_1"/>
          <modifierSpeciesReference species="y2_2"/>
          <modifierSpeciesReference species="y2_3"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <apply>
                <plus/>
                <apply>
                  <times/>
                  <ci> beta_1_1_0_0 </ci>
                  <ci> x2 </ci>
                </apply>
                <apply>
                  <times/>
                  <ci> beta_1_1_0_1 </ci>
                  <ci> y2_1 </ci>
                </apply>
                <apply>
                  <times/>
                  <ci> beta_1_1_0_2 </ci>
                  <ci> y2_2 </ci>
                </apply>
                <apply>
                  <times/>
                  <ci> beta_1_1_0_3 </ci>
                  <ci> y2_3 </ci>
                </apply>
              </apply>
              <ci> y1_1 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="bind_1_2" reversible="false">
        <listOfReactants>
          <speciesReference species="x1" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="y1_2" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> alpha_1_2 </ci>
              <ci> x1 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="unbind_1_2" reversible="false">
        <listOfReactants>
          <speciesReference species="y1_2" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="x1" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="x2"/>
          <modifierSpeciesReference species="y2_1"/>
          <modifierSpeciesReference species="y2_2"/>
          <modifierSpeciesReference species="y2_3"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <apply>
                <plus/>
                <apply>
                  <times/>
                  <ci> beta_1_2_0_0 </ci>
                  <ci> x2 </ci>
                </apply>
                <apply>
                  <times/>
                  <ci> beta_1_2_0_1 </ci>
                  <ci> y2_1 </ci>
                </apply>
                <apply>
                  <times/>
                  <ci> beta_1_2_0_2 </ci>
                  <ci> y2_2 </ci>
                </apply>
                <apply>
                  <times/>
                  <ci> beta_1_2_0_3 </ci>
                  <ci> y2_3 </ci>
                </apply>
              </apply>
              <ci> y1_2 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="bind_1_3" reversible="false">
        <listOfReactants>
          <speciesReference species="x1" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="y1_3" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> alpha_1_3 </ci>
              <ci> x1 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="unbind_1_3" reversible="false">
        <listOfReactants>
          <speciesReference species="y1_3" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="x1" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="x2"/>
          <modifierSpeciesReference species="y2_1"/>
          <modifierSpeciesReference species="y2_2"/>
          <modifierSpeciesReference species="y2_3"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <apply>
                <plus/>
                <apply>
                  <times/>
                  <ci> beta_1_3_0_0 </ci>
                  <ci> x2 </ci>
                </apply>
                <apply>
                  <times/>
                  <ci> beta_1_3_0_1 </ci>
                  <ci> y2_1 </ci>
                </apply>
                <apply>
                  <times/>
                  <ci> beta_1_3_0_2 </ci>
                  <ci> y2_2 </ci>
                </apply>
                <apply>
                  <times/>
                  <ci> beta_1_3_0_3 </ci>
                  <ci> y2_3 </ci>
                </apply>
              </apply>
              <ci> y1_3 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="bind_2_1" reversible="false">
        <listOfReactants>
          <speciesReference species="x2" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="y2_1" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> alpha_2_1 </ci>
              <ci> x2 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="unbind_2_1" reversible="false">
        <listOfReactants>
          <speciesReference species="y2_1" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="x2" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="x1"/>
          <modifierSpeciesReference species="y1_1"/>
          <modifierSpeciesReference species="y1_2"/>
          <modifierSpeciesReference species="y1_3"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <apply>
                <plus/>
                <apply>
                  <times/>
                  <ci> beta_2_1_0_0 </ci>
                  <ci> x1 </ci>
                </apply>
                <apply>
                  <times/>
                  <ci> beta_2_1_1_0 </ci>
                  <ci> y1_1 </ci>
                </apply>
                <apply>
                  <times/>
                  <ci> beta_2_1_2_0 </ci>
                  <ci> y1_2 </ci>
                </apply>
                <apply>
                  <times/>
                  <ci> beta_2_1_3_0 </ci>
                  <ci> y1_3 </ci>
                </apply>
              </apply>
              <ci> y2_1 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="bind_2_2" reversible="false">
        <listOfReactants>
          <speciesReference species="x2" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="y2_2" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> alpha_2_2 </ci>
              <ci> x2 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="unbind_2_2" reversible="false">
        <listOfReactants>
          <speciesReference species="y2_2" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="x2" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="x1"/>
          <modifierSpeciesReference species="y1_1"/>
          <modifierSpeciesReference species="y1_2"/>
          <modifierSpeciesReference species="y1_3"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <apply>
                <plus/>
                <apply>
                  <times/>
                  <ci> beta_2_2_0_0 </ci>
                  <ci> x1 </ci>
                </apply>
                <apply>
                  <times/>
                  <ci> beta_2_2_1_0 </ci>
                  <ci> y1_1 </ci>
                </apply>
                <apply>
                  <times/>
                  <ci> beta_2_2_2_0 </ci>
                  <ci> y1_2 </ci>
                </apply>
                <apply>
                  <times/>
                  <ci> beta_2_2_3_0 </ci>
                  <ci> y1_3 </ci>
                </apply>
              </apply>
              <ci> y2_2 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="bind_2_3" reversible="false">
        <listOfReactants>
          <speciesReference species="x2" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="y2_3" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> alpha_2_3 </ci>
              <ci> x2 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="unbind_2_3" reversible="false">
        <listOfReactants>
          <speciesReference species="y2_3" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="x2" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="x1"/>
          <modifierSpeciesReference species="y1_1"/>
          <modifierSpeciesReference species="y1_2"/>
          <modifierSpeciesReference species="y1_3"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <apply>
                <plus/>
                <apply>
                  <times/>
                  <ci> beta_2_3_0_0 </ci>
                  <ci> x1 </ci>
                </apply>
                <apply>
                  <times/>
                  <ci> beta_2_3_1_0 </ci>
                  <ci> y1_1 </ci>
                </apply>
                <apply>
                  <times/>
                  <ci> beta_2_3_2_0 </ci>
                  <ci> y1_2 </ci>
                </apply>
                <apply>
                  <times/>
                  <ci> beta_2_3_3_0 </ci>
                  <ci> y1_3 </ci>
                </apply>
              </apply>
              <ci> y2_3 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="transcribe_0_0" reversible="false">
        <listOfProducts>
          <speciesReference species="m1" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="x1"/>
          <modifierSpeciesReference species="x2"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> R_0_0 </ci>
              <ci> x1 </ci>
              <ci> x2 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="transcribe_0_1" reversible="false">
        <listOfProducts>
          <speciesReference species="m1" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="x1"/>
          <modifierSpeciesReference species="y2_1"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> R_0_1 </ci>
              <ci> x1 </ci>
              <ci> y2_1 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="transcribe_0_2" reversible="false">
        <listOfProducts>
          <speciesReference species="m1" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="x1"/>
          <modifierSpeciesReference species="y2_2"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> R_0_2 </ci>
              <ci> x1 </ci>
              <ci> y2_2 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="transcribe_0_3" reversible="false">
        <listOfProducts>
          <speciesReference species="m1" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="x1"/>
          <modifierSpeciesReference species="y2_3"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> R_0_3 </ci>
              <ci> x1 </ci>
              <ci> y2_3 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="transcribe_1_0" reversible="false">
        <listOfProducts>
          <speciesReference species="m1" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="x2"/>
          <modifierSpeciesReference species="y1_1"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> R_1_0 </ci>
              <ci> y1_1 </ci>
              <ci> x2 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="transcribe_1_1" reversible="false">
        <listOfProducts>
          <speciesReference species="m1" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="y1_1"/>
          <modifierSpeciesReference species="y2_1"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> R_1_1 </ci>
              <ci> y1_1 </ci>
              <ci> y2_1 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="transcribe_1_2" reversible="false">
        <listOfProducts>
          <speciesReference species="m1" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="y1_1"/>
          <modifierSpeciesReference species="y2_2"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> R_1_2 </ci>
              <ci> y1_1 </ci>
              <ci> y2_2 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="transcribe_1_3" reversible="false">
        <listOfProducts>
          <speciesReference species="m1" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="y1_1"/>
          <modifierSpeciesReference species="y2_3"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> R_1_3 </ci>
              <ci> y1_1 </ci>
              <ci> y2_3 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="transcribe_2_0" reversible="false">
        <listOfProducts>
          <speciesReference species="m1" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="x2"/>
          <modifierSpeciesReference species="y1_2"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> R_2_0 </ci>
              <ci> y1_2 </ci>
              <ci> x2 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="transcribe_2_1" reversible="false">
        <listOfProducts>
          <speciesReference species="m1" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="y1_2"/>
          <modifierSpeciesReference species="y2_1"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> R_2_1 </ci>
              <ci> y1_2 </ci>
              <ci> y2_1 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="transcribe_2_2" reversible="false">
        <listOfProducts>
          <speciesReference species="m1" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="y1_2"/>
          <modifierSpeciesReference species="y2_2"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> R_2_2 </ci>
              <ci> y1_2 </ci>
              <ci> y2_2 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="transcribe_2_3" reversible="false">
        <listOfProducts>
          <speciesReference species="m1" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="y1_2"/>
          <modifierSpeciesReference species="y2_3"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> R_2_3 </ci>
              <ci> y1_2 </ci>
              <ci> y2_3 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="transcribe_3_0" reversible="false">
        <listOfProducts>
          <speciesReference species="m1" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="x2"/>
          <modifierSpeciesReference species="y1_3"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> R_3_0 </ci>
              <ci> y1_3 </ci>
              <ci> x2 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="transcribe_3_1" reversible="false">
        <listOfProducts>
          <speciesReference species="m1" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="y1_3"/>
          <modifierSpeciesReference species="y2_1"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> R_3_1 </ci>
              <ci> y1_3 </ci>
              <ci> y2_1 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="transcribe_3_2" reversible="false">
        <listOfProducts>
          <speciesReference species="m1" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="y1_3"/>
          <modifierSpeciesReference species="y2_2"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> R_3_2 </ci>
              <ci> y1_3 </ci>
              <ci> y2_2 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="transcribe_3_3" reversible="false">
        <listOfProducts>
          <speciesReference species="m1" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <listOfModifiers>
          <modifierSpeciesReference species="y1_3"/>
          <modifierSpeciesReference species="y2_3"/>
        </listOfModifiers>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> R_3_3 </ci>
              <ci> y1_3 </ci>
              <ci> y2_3 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="forward_1" reversible="false">
        <listOfReactants>
          <speciesReference species="m1" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="m2" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> f1 </ci>
              <ci> m1 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="backward_2" reversible="false">
        <listOfReactants>
          <speciesReference species="m2" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="m1" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> g2 </ci>
              <ci> m2 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="forward_2" reversible="false">
        <listOfReactants>
          <speciesReference species="m2" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="m3" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> f2 </ci>
              <ci> m2 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="backward_3" reversible="false">
        <listOfReactants>
          <speciesReference species="m3" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <listOfProducts>
          <speciesReference species="m2" stoichiometry="1" constant="true"/>
        </listOfProducts>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> g3 </ci>
              <ci> m3 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
      <reaction id="decay" reversible="false">
        <listOfReactants>
          <speciesReference species="m3" stoichiometry="1" constant="true"/>
        </listOfReactants>
        <kineticLaw>
          <math xmlns="http://www.w3.org/1998/Math/MathML">
            <apply>
              <times/>
              <ci> d </ci>
              <ci> m3 </ci>
            </apply>
          </math>
        </kineticLaw>
      </reaction>
    </listOfReactions>
  </model>
</sbml>
